package trihop;

/** The public `trihop::Intent`. It has a set and a map, which AIDL cannot declare. */
parcelable Intent cpp_header "lifecycle/intent.hpp";
