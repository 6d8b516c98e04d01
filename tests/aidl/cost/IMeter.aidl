package cost;

interface IMeter {
    parcelable Reading {
        int level;
        String label;
        long[] samples;
    }

    long add(long left, int right);
    Reading copy(in Reading reading);
    IBinder pass(IBinder object);
}
