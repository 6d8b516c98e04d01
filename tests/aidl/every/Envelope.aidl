package every;

import every.IListener;
import every.Stable;

parcelable Envelope {
    parcelable Cargo {
        IListener listener;
        @nullable IBinder nobody;
        ParcelFileDescriptor file;
    }

    int before;
    ParcelableHolder content;
    Stable stable;
    int after;
}
