package every;

parcelable Node {
    int value;
    @nullable(heap=true) Node next;
}
