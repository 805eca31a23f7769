//! `.npy` files, built here byte by byte from NumPy's description of the format.

use crate::shell::{Shell, assert_has};

fn with_header(major: u8, header: &str, data: &[u8]) -> Vec<u8> {
    let length = (header.len() as u32 + 1).to_le_bytes();
    let length = &length[..if major == 1 { 2 } else { 4 }];
    [
        b"\x93NUMPY",
        &[major, 0][..],
        length,
        header.as_bytes(),
        b"\n",
        data,
    ]
    .concat()
}

fn header(descr: &str, shape: &str) -> String {
    format!("{{'descr': '{descr}', 'fortran_order': False, 'shape': {shape}, }}  ")
}

pub fn npy(descr: &str, shape: &str, data: &[u8]) -> Vec<u8> {
    with_header(1, &header(descr, shape), data)
}

#[test]
fn every_way_to_store_an_array_gives_the_same_values() {
    let values = [1_i16, -2, 3, 400, 5, 6];
    let little = values.map(i16::to_le_bytes).concat();
    let columns = [0, 3, 1, 4, 2, 5]
        .map(|index| values[index].to_be_bytes())
        .concat();
    let shell = Shell::new();
    for file in [
        npy("<i2", "(6,)", &little),
        npy(">i2", "(6,)", &values.map(i16::to_be_bytes).concat()),
        npy("<i2", "(2, 3)", &little),
        with_header(2, &header("<i2", "(6,)"), &little),
        with_header(3, &header("<i2", "(1, 6, 1)"), &little),
        with_header(
            1,
            &header(">i2", "(2, 3)").replace("False", "True"),
            &columns,
        ),
    ] {
        shell.write("a=b,c.npy", file);
        shell.echo("mut:i16=@a=b,c.npy").prints("1 -2 3 400 5 6\n");
    }
    for (element, file, printed) in [
        ("f64", npy(">f8", "()", &0.1_f64.to_be_bytes()), "0.1\n"),
        ("usize", npy("<u8", "(0, 4)", &[]), "\n"),
        ("u8", npy("|b1", "(2,)", &[1, 0]), "1 0\n"),
    ] {
        shell.write("x.npy", file);
        shell.echo(&format!("mut:{element}=@x.npy")).prints(printed);
    }
}

#[test]
fn a_wrong_file_gets_its_cause() {
    let shell = Shell::new();
    let fields = "{'descr': [('a', '<f4')], 'fortran_order': False, 'shape': (1,)}";
    for (file, cause) in [
        (
            npy("<f8", "(1,)", &[0; 8]),
            "has the dtype '<f8', which is f64, not f32",
        ),
        (npy("<i4", "(1,)", &[0; 4]), "which is i32, not f32"),
        (npy("<f2", "(2,)", &[0; 4]), "which is f16, not f32"),
        (npy("|O", "(1,)", &[0; 4]), "has the dtype '|O'"),
        (with_header(1, fields, &[0; 4]), "its dtype has fields"),
        (
            npy("<f4", "(3,)", &[0; 10]),
            "3 elements of f32, which are 12 bytes, but 10 follow",
        ),
        (npy("<f4", "(1,)", &[0; 10]), "more than one array"),
        (npy("<f4", "(9999999999999999,)", &[]), "is cut off"),
        (
            npy("<f4", "(9999999999999999, 9999999999999999)", &[]),
            "damaged header",
        ),
        (
            npy("<f4", "(0xffffffffffff, 0xffffffffffff)", &[]),
            "damaged header",
        ),
        (
            npy("<f4", "[9999999999999999, 9999999999999999]", &[]),
            "damaged header",
        ),
        (npy("<f4", "(-1,)", &[]), "damaged header"),
        (with_header(1, "{'descr'", &[]), "damaged header"),
        (b"PK\x03\x04".into(), ".npz archive"),
        (b"1,2,3\n".into(), "not an .npy file"),
    ] {
        shell.write("x.npy", file);
        shell
            .echo("mut:f32=@x.npy")
            .fails(&["argument 1 (mut:f32): x.npy", cause]);
    }
    shell
        .echo("mut:f32=@gone.npy")
        .fails(&["cannot read gone.npy"]);
}

#[test]
fn a_file_cut_off_anywhere_says_so() {
    let (shell, whole) = (Shell::new(), npy("<f4", "(2,)", &[0; 8]));
    for length in (0..12).chain(whole.len() - 12..whole.len()) {
        shell.write("x.npy", &whole[..length]);
        shell.echo("mut:f32=@x.npy").fails(&["x.npy is cut off"]);
    }
}

#[test]
fn out_writes_each_result_in_the_shape_that_it_came_in() {
    let shell = Shell::new();
    shell.write(
        "y.npy",
        npy(
            ">f4",
            "(1, 2)",
            &[10_f32, 20.0].map(f32::to_be_bytes).concat(),
        ),
    );
    let arguments = "--arg f32=2 --arg in:f32=1,2 --arg mut:f32=@y.npy --arg out:f32";
    shell
        .run(&format!(
            "run saxpy.ptx --function axpy --loop map --length 2 {arguments} --out a/b"
        ))
        .prints("");
    assert_eq!(std::fs::read_dir(shell.path("a/b")).unwrap().count(), 2);

    for (name, shape, values) in [
        ("arg3", "(1,2", [10_f32, 20.0]),
        ("arg4", "(2,)", [12.0, 24.0]),
    ] {
        let file = shell.read(&format!("a/b/{name}.npy"));
        assert!(file.starts_with(b"\x93NUMPY\x01\x00"));
        let (header, data) = file[10..].split_at(u16::from_le_bytes([file[8], file[9]]).into());
        let header = str::from_utf8(header).unwrap().replace(' ', "");
        assert_has(
            &header,
            &[
                "'descr':'<f4'",
                "'fortran_order':False",
                &format!("'shape':{shape}"),
            ],
        );
        assert_eq!(data, values.map(f32::to_le_bytes).concat());
    }
    shell.echo("mut:f32=@a/b/arg4.npy").prints("12 24\n");
    shell
        .echo("mut:u128=1 --out a")
        .misused(&["NumPy has no such type"]);
    shell
        .echo("mut:u8=1 --out y.npy")
        .fails(&["cannot write y.npy"]);
}

#[test]
fn out_never_replaces_an_input() {
    let (shell, input) = (Shell::new(), npy(">u2", "(1,)", &[0, 7]));
    shell.write("arg1.npy", &input);
    for folder in [".", "new/.."] {
        let ran = shell.echo(&format!("mut:u16=@arg1.npy --out {folder}"));
        ran.fails(&["would replace the input arg1.npy"]);
    }
    #[cfg(unix)]
    {
        std::os::unix::fs::symlink("../arg1.npy", shell.path("new/arg1.npy")).unwrap();
        shell
            .echo("mut:u16=@arg1.npy --out new")
            .fails(&["would replace the input"]);
    }
    std::fs::create_dir(shell.path("linked")).unwrap();
    std::fs::hard_link(shell.path("arg1.npy"), shell.path("linked/arg1.npy")).unwrap();
    shell.echo("mut:u16=@arg1.npy --out linked").prints("");
    assert_eq!(shell.read("arg1.npy"), input);
}

#[test]
fn a_failed_run_leaves_earlier_results_alone() {
    let shell = Shell::new();
    shell.echo("mut:u8=5 --out results").prints("");
    shell.write(
        "idle.ptx",
        ".func f(.reg .b32 i, .reg .b64 buffer) { trap; }",
    );
    shell.echo("mut:u8=6 --out results").fails(&["trap"]);
    assert_eq!(shell.read("results/arg1.npy").last(), Some(&5));
}
