//! The XDP program, assembled here so that no compiler is needed. It redirects our frames to the
//! socket of their queue and passes all others to the kernel.

use std::net::IpAddr;

use super::framing::{Endpoint, FRAGMENT, IPV4, IPV6, NDN, UDP, UdpPort, VLAN, VLAN_ID};

/// `struct bpf_insn`.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct Instruction {
    opcode: u8,
    registers: u8,
    offset: i16,
    immediate: i32,
}

// Opcodes (RFC 9669). Comparisons with a constant are 32 bits wide, so nothing is sign-extended.
const LOAD_32: u8 = 0x61;
const LOAD_16: u8 = 0x69;
const LOAD_8: u8 = 0x71;
const LOAD_WIDE: u8 = 0x18;
const COPY: u8 = 0xbf;
const SET: u8 = 0xb7;
const ADD: u8 = 0x07;
const AND: u8 = 0x57;
const JUMP: u8 = 0x05;
const IF_ABOVE: u8 = 0x2d;
const IF_EQUAL: u8 = 0x16;
const IF_UNEQUAL: u8 = 0x56;
const IF_ANY_BIT: u8 = 0x46;
const CALL: u8 = 0x85;
const EXIT: u8 = 0x95;

// Registers. The first three arguments of a helper are 1 to 3.
const RESULT: u8 = 0;
const CONTEXT: u8 = 1;
const CURSOR: u8 = 2;
const END: u8 = 3;
const VALUE: u8 = 4;

const XDP_PASS: i32 = 2;
const REDIRECT_MAP: i32 = 51;
/// As the source of a wide load: the constant is a map's descriptor.
const MAP_DESCRIPTOR: u8 = 1;

#[derive(Clone, Copy, PartialEq)]
enum Label {
    Addressed,
    Untagged,
    Typed,
    NotIpv4,
    Redirect,
    Pass,
}

#[derive(Default)]
struct Assembler {
    code: Vec<Instruction>,
    /// Jumps whose label is still to come; the program only jumps forward.
    open: Vec<(usize, Label)>,
}

impl Assembler {
    fn emit(&mut self, opcode: u8, to: u8, from: u8, offset: i16, immediate: i32) {
        let registers =
            if cfg!(target_endian = "little") { from << 4 | to } else { to << 4 | from };
        self.code.push(Instruction { opcode, registers, offset, immediate });
    }

    /// Jumps by comparing `VALUE` with a constant.
    fn jump(&mut self, opcode: u8, constant: u16, label: Label) {
        self.open.push((self.code.len(), label));
        self.emit(opcode, if opcode == JUMP { 0 } else { VALUE }, 0, 0, constant.into());
    }

    fn place(&mut self, label: Label) {
        for (at, _) in self.open.extract_if(.., |&mut (_, wanted)| wanted == label) {
            self.code[at].offset = (self.code.len() - at - 1) as i16;
        }
    }

    fn load(&mut self, opcode: u8, offset: i16) {
        self.emit(opcode, VALUE, CURSOR, offset, 0);
    }

    /// Passes the frame on unless `len` bytes follow the cursor.
    fn require_length(&mut self, len: i32) {
        self.emit(COPY, VALUE, CURSOR, 0, 0);
        self.emit(ADD, VALUE, 0, 0, len);
        self.open.push((self.code.len(), Label::Pass));
        self.emit(IF_ABOVE, VALUE, END, 0, 0);
    }

    /// Passes the frame on unless it has `bytes` at `offset`.
    fn require(&mut self, offset: i16, bytes: &[u8]) {
        for (pair, offset) in bytes.chunks(2).zip((offset..).step_by(2)) {
            let (opcode, value) = match *pair {
                [first, second] => (LOAD_16, u16::from_ne_bytes([first, second])),
                _ => (LOAD_8, pair[0].into()),
            };
            self.load(opcode, offset);
            self.jump(IF_UNEQUAL, value, Label::Pass);
        }
    }

    /// Leaves the EtherType in `VALUE`, with the cursor 14 bytes before the payload.
    fn ethernet(&mut self, endpoint: &Endpoint) {
        self.require_length(18);
        self.load(LOAD_8, 0);
        self.jump(IF_ANY_BIT, 1, Label::Addressed);
        self.require(0, &endpoint.mac.0);
        self.place(Label::Addressed);

        self.load(LOAD_16, 12);
        self.jump(IF_UNEQUAL, VLAN.to_be(), Label::Untagged);
        if let Some(vlan) = endpoint.vlan {
            self.load(LOAD_16, 14);
            self.emit(AND, VALUE, 0, 0, VLAN_ID.to_be().into());
            self.jump(IF_UNEQUAL, vlan.to_be(), Label::Pass);
        }
        self.load(LOAD_16, 16);
        self.emit(ADD, CURSOR, 0, 0, 4);
        if endpoint.vlan.is_some_and(|vlan| vlan != 0) {
            self.jump(JUMP, 0, Label::Typed);
            self.place(Label::Untagged);
            self.jump(JUMP, 0, Label::Pass);
        }
        self.place(Label::Untagged);
        self.place(Label::Typed);
    }

    /// Redirects whole datagrams without IP options that are for our port.
    fn udp(&mut self, UdpPort { address, port }: UdpPort) {
        if address.is_none_or(|address| address.is_ipv4()) {
            self.jump(IF_UNEQUAL, IPV4.to_be(), Label::NotIpv4);
            self.require_length(14 + 20 + 8);
            self.require(14, &[0x45]);
            self.require(14 + 9, &[UDP]);
            self.load(LOAD_16, 14 + 6);
            self.jump(IF_ANY_BIT, FRAGMENT.to_be(), Label::Pass);
            if let Some(IpAddr::V4(address)) = address {
                self.require(14 + 16, &address.octets());
            }
            self.require(14 + 20 + 2, &port.to_be_bytes());
            // Multicast and limited broadcast stay with the kernel, as for IPv6 below.
            self.load(LOAD_8, 14 + 16);
            self.emit(AND, VALUE, 0, 0, 0xe0);
            self.jump(IF_UNEQUAL, 0xe0, Label::Redirect);
            self.jump(JUMP, 0, Label::Pass);
            self.place(Label::NotIpv4);
        }
        if address.is_none_or(|address| address.is_ipv6()) {
            self.jump(IF_UNEQUAL, IPV6.to_be(), Label::Pass);
            self.require_length(14 + 40 + 8);
            self.require(14 + 6, &[UDP]);
            if let Some(IpAddr::V6(address)) = address {
                self.require(14 + 24, &address.octets());
            }
            self.require(14 + 40 + 2, &port.to_be_bytes());
            self.load(LOAD_8, 14 + 24);
            self.jump(IF_UNEQUAL, 0xff, Label::Redirect);
        }
    }
}

/// `map` is the descriptor of the socket map.
pub fn assemble(endpoint: &Endpoint, map: i32) -> Vec<Instruction> {
    let mut program = Assembler::default();
    // `struct xdp_md` has the frame's start at 0, its end at 4 and the queue at 16.
    program.emit(LOAD_32, CURSOR, CONTEXT, 0, 0);
    program.emit(LOAD_32, END, CONTEXT, 4, 0);
    program.ethernet(endpoint);
    program.jump(IF_EQUAL, NDN.to_be(), Label::Redirect);
    if let Some(udp) = endpoint.udp {
        program.udp(udp);
    }

    program.place(Label::Pass);
    program.emit(SET, RESULT, 0, 0, XDP_PASS);
    program.emit(EXIT, 0, 0, 0, 0);

    // The last argument says what happens on a queue without a socket.
    program.place(Label::Redirect);
    program.emit(LOAD_32, 2, CONTEXT, 16, 0);
    program.emit(LOAD_WIDE, 1, MAP_DESCRIPTOR, 0, map);
    program.emit(0, 0, 0, 0, 0);
    program.emit(SET, 3, 0, 0, XDP_PASS);
    program.emit(CALL, 0, 0, 0, REDIRECT_MAP);
    program.emit(EXIT, 0, 0, 0, 0);
    program.code
}
