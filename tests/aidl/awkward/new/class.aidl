package awkward.new;

import awkward.new.IRing;

/** Names that C++, the C library or trihop have taken. \
 */
parcelable class {
    enum errno { EOF, EINVAL, NULL, delete, delete_ }
    parcelable Shade {}
    union Union { errno[] get = {errno.delete_}; int tag; Shade Shade; }
    parcelable Generic<T> { Generic<T>[] more; }

    const String auto = "what??/";
    const long SMALLEST = 1L << 63;

    int class;
    int fields = 1;
    int template = 2;
    int template_ = 3;
    int AidlWire;
    char quote = ''';
    Shade Shade;
    Union std;
    Generic<Generic<int>> nested;
    @nullable int[] zero = {0};
    @nullable String[2] two = {"a", "b"};
    String[] words = {"a", "b"};
    IRing.Inner inner;
}
