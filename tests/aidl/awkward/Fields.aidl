package awkward;

parcelable Fields<T> {
    int size = 4;
}
