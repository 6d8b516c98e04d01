package trihop.lifecycle;

parcelable ClassInfo {
    String name;
    /** Empty for the stand-in. */
    String library;
}
