use poolcache_traces::read_sensor_log;

fn read(text: &str) -> Result<Vec<(String, Vec<f64>)>, String> {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(file.path(), text).unwrap();
    let sensors = read_sensor_log(file.path()).map_err(|error| error.to_string())?;
    Ok(sensors.into_iter().map(|sensor| (sensor.name, sensor.times)).collect())
}

#[test]
fn every_shape_of_sensor_log_gives_the_times_of_change() {
    let expected =
        vec![("door".to_owned(), vec![0.0, 60.0]), ("lamp".to_owned(), vec![0.0, 120.0])];
    for text in [
        "date,door,lamp\n\"1\",2020-01-01 10:00:00,0,5\n\"2\",2020-01-01 10:01:00,1,5.0\n\"3\",2020-01-01 10:02:00,1,6\n",
        "\u{feff}Our flat\r\nDay;Time;door;lamp\r\n2020-01-01;10:02;1;6,5\r\n;;;\r\n2020-01-01;10:01;1;\r\n2020-01-01;10:00;0;5\r\n",
        "id,lamp,door,seconds\n1,5,0,0\n2,5,1,60\n3,6,1,120\n",
        "time sensor value\n5 door shut\n5 lamp 0\n65 door open\n70 door open\n125 lamp 1\n",
        "Start\tEnd\tID\n--\t--\t--\n25-Feb-2008 00:00:00\t25-Feb-2008 00:01:00\tdoor\n25-Feb-2008 00:00:00\t25-Feb-2008 00:02:00\tlamp\nLength: 2",
    ] {
        assert_eq!(read(text), Ok(expected.clone()), "{text}");
    }
}

#[test]
fn a_row_that_cannot_be_read_is_an_error_with_its_line() {
    for (text, line, cause) in [
        ("time,a\n1,0\nnoon,1\n", "3", "is no time"),
        ("time,a\n1,0\n#N/A,1\n", "3", "is no time"),
        ("time,a\n1,0\n2,1,5\n", "3", "has 3 cells"),
        ("date,a\n01/02/2020 10:00,0\n", "2", "has no time"),
        ("time,a\n45123.52,0\n", "2", "name the column seconds or days"),
    ] {
        let error = read(text).unwrap_err();
        assert!(error.contains(cause) && error.contains(&format!("line {line}")), "{error}");
    }
    assert!(read("").is_err());
}

#[test]
fn a_header_says_whether_numbers_are_seconds_or_days() {
    for (header, later) in [("seconds", 0.25), ("days", 21_600.0)] {
        let log = read(&format!("{header},a\n45123.5,0\n45123.75,1\n"));
        assert_eq!(log, Ok(vec![("a".to_owned(), vec![0.0, later])]));
    }
}

#[test]
fn after_a_decimal_comma_a_point_groups_digits() {
    assert_eq!(read("time;a\n0,5;0\n1.400;1\n"), Ok(vec![("a".to_owned(), vec![0.0, 1399.5])]));
}

#[test]
#[ignore = "needs POOLCACHE_DATA"]
fn real_sensor_logs_give_the_changes_that_awk_counts() {
    let data = std::env::var_os("POOLCACHE_DATA").expect("POOLCACHE_DATA");
    let read = |file| read_sensor_log(&std::path::Path::new(&data).join("data/sensors").join(file));
    let (flat, office) =
        (read("kasterenSenseData.txt").unwrap(), read("occupancy-datatraining.csv").unwrap());
    assert_eq!((flat.len(), flat.iter().map(|sensor| sensor.times.len()).sum()), (14, 2629));
    let occupancy = office.iter().find(|sensor| sensor.name == "Occupancy").unwrap();
    assert_eq!((office.len(), occupancy.times.len()), (6, 41));
}
