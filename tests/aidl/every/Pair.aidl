package every;

parcelable Pair<First, Second> {
    int size;
}
