//! Face addresses, which management commands carry: what is printed reads as the same again.
#![no_main]

use poolcache_faces::FaceUri;

libfuzzer_sys::fuzz_target!(|text: &str| {
    let Ok(uri) = text.parse::<FaceUri>() else { return };
    let printed = uri.to_string();
    assert_eq!(printed.parse::<FaceUri>().map(|again| again.to_string()), Ok(printed));
});
