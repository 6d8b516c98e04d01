package awkward.new;

import awkward.Tree;
import awkward.new.class;

/** It, `class` and `Tree` use each other's nested types. */
interface IRing {
    parcelable Inner {
        class.errno code = class.errno.EINVAL;
        class.Shade shade;
        @nullable IRing ring;
    }

    int descriptor();
    int Methods(in class class, in class Tree, in Tree other);
    int delete(int this);
    @EnforcePermission(allOf={"READ", "WRITE"}) void both();
    @EnforcePermission(anyOf={"READ", "WRITE"}) void either();
}
