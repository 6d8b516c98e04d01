package every;

@VintfStability
parcelable Stable {
    ParcelableHolder extension;
}
