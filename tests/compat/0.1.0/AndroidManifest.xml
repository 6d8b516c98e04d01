<?xml version="1.0" encoding="utf-8"?>
<manifest xmlns:android="http://schemas.android.com/apk/res/android">
    <application android:name=".App">
        <service android:name=".Talker" android:process=":${worker}" android:exported="true" />
        <service android:name=".Other" />
    </application>
</manifest>
