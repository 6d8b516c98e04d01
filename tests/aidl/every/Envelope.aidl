package every;

import every.IListener;

parcelable Envelope {
    parcelable Cargo {
        IListener listener;
        @nullable IBinder nobody;
        ParcelFileDescriptor file;
    }

    @VintfStability
    parcelable Stable {
        ParcelableHolder extension;
    }

    int before;
    ParcelableHolder content;
    Stable stable;
    int after;
}
