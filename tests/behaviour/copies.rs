//! Copies between parts of buffers and the host, which must do what the same copies of slices do.

use ptx_stride::*;

use crate::device_under_test::Rig;

on_each_device!(
    parts_copy_as_slices_do,
    a_part_copies_within_its_buffer,
    a_copy_of_another_length_changes_nothing,
);

/// Elements of three bytes start at every offset in a word.
fn parts_copy_as_slices_do<D: Device>(rig: &Rig<D>) {
    const LENGTH: usize = 5000;
    let source: Vec<_> = (0..LENGTH).map(|i| [i as u8, (i >> 8) as u8, 7]).collect();
    let from = rig.device.upload(&source).unwrap();
    let (mut to, mut expected) = (rig.device.zeros(LENGTH).unwrap(), vec![[0; 3]; LENGTH]);
    for (read, written, length) in [(0, 0, LENGTH), (1, 2, 4001), (7, 0, 1), (LENGTH, 3, 0)] {
        let (read, written) = (read..read + length, written..written + length);
        let part = from.part(read.clone()).unwrap();
        assert_eq!((part.len(), part.is_empty()), (length, length == 0));
        assert_eq!(part.address(), from.address() + 3 * read.start as u64);
        let mut host = vec![[0; 3]; length];
        part.read(&mut host).unwrap();
        assert!(host == source[read.clone()]);

        to.part_mut(written.clone())
            .unwrap()
            .copy_from(part)
            .unwrap();
        expected[written].copy_from_slice(&source[read]);
        assert!(to.to_vec().unwrap() == expected);
    }
}

fn a_part_copies_within_its_buffer<D: Device>(rig: &Rig<D>) {
    let mut ring = rig.device.upload(&[0, 1, 2, 3, 4, 0]).unwrap();
    let address = ring.address();
    let [mut low, mut high] = ring.split_at_mut(3).unwrap();
    assert_eq!(high.part_mut(2..).unwrap().address(), address + 20);
    low.part_mut(..1)
        .unwrap()
        .copy_from(high.part(1..2).unwrap())
        .unwrap();
    high.part_mut(2..)
        .unwrap()
        .copy_from(low.part(1..2).unwrap())
        .unwrap();
    assert!(low.part(2..4).is_err() && low.part_mut(2..4).is_err());
    assert_eq!(ring.to_vec().unwrap(), [4, 1, 2, 3, 4, 1]);
}

fn a_copy_of_another_length_changes_nothing<D: Device>(rig: &Rig<D>) {
    let from = rig.device.upload(&[1, 2, 3]).unwrap();
    let (mut to, mut host) = (rig.device.upload(&[8, 9]).unwrap(), [8, 9]);
    let (from, mut part) = (from.part(..).unwrap(), to.part_mut(..).unwrap());
    for (result, message) in [
        (
            from.read(&mut host),
            "cannot read 3 elements to a slice of 2",
        ),
        (
            part.copy_from(from),
            "cannot copy 3 elements to a part of 2",
        ),
    ] {
        assert_eq!(result.unwrap_err().to_string(), message);
    }
    assert_eq!((to.to_vec().unwrap(), host), (vec![8, 9], [8, 9]));
}
