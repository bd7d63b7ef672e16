//! Telling a numbered message from its repetition.

use poolcache_tables::ReplayWindow;

#[test]
fn each_number_is_admitted_once_in_any_order() {
    let (mut window, numbers) = (ReplayWindow::default(), [0, 5, 3, 100, 4, 127, 1]);
    assert_eq!(numbers.map(|number| window.admit(number)), [true; 7]);
    assert_eq!(numbers.map(|number| window.admit(number)), [false; 7]);
}

#[test]
fn a_number_that_is_too_old_to_tell_is_refused() {
    for newest in [128, 1 << 32, u64::MAX] {
        let mut window = ReplayWindow::default();
        assert!(window.admit(newest) && window.admit(newest - 127));
        assert!(!window.admit(newest - 128) && !window.admit(0));
    }
}
