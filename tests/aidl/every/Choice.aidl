package every;

import every.Record;

union Choice {
    @FixedSize
    union Small { int narrow; long wide; }

    /** What it starts as. */
    int number = 7;
    int other;
    @utf8InCpp String text;
    long[] longs;
    @nullable Record.Point point;
    Small small;
    Small.Tag[] tags;
    IBinder object;
}
