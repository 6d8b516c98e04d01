package awkward;

import awkward.Fields;

interface Rule {
    void grow(inout Fields<int> fields);
}
