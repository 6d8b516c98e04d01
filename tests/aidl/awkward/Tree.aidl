package awkward;

import awkward.new.IRing;

union Tree {
    parcelable Branch {
        Tree left;
        @nullable List<Branch> others;
        @nullable(heap=true) Branch next;
    }

    int leaf = 3;
    Branch[] branches;
    List<Tree> forest;
    IRing.Inner inner;
}
