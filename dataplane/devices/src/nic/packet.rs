//! AF_PACKET rings. They use TPACKET_V2, because version 3 holds frames back until a block fills.

use std::io;
use std::os::fd::{AsFd, OwnedFd};
use std::sync::Arc;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use libc::SOL_PACKET;
use poolcache_wire::MAX_FRAME;
use rustix::io::Errno;

use super::framing::{LINK_HEADER, NDN};
use super::interface::{NetInterface, raw_socket};
use super::options::NicOptions;
use super::queue::{FrameParts, Nic, RawFrame, RxRing, TxRing};
use super::sys;
use crate::error::SetupError;
use crate::memory::{MappedBuffer, Mapping, View};
use crate::uri::Uri;
use crate::{BURST, DropReason, Drops, Flush, Queue, SendError};

// Positions in `struct tpacket2_hdr`, in 32-bit words.
const STATUS: usize = 0;
const LENGTH: usize = 1;
const CAPTURED: usize = 2;
const OFFSETS: usize = 3;
const TAG: usize = 6;
/// Where a frame to send begins in its slot.
const TX_OFFSET: usize = 32;
/// The most that the kernel puts before a received frame.
const RX_HEADROOM: usize = 80;
const BLOCK: usize = 64 << 10;

pub fn open(mut uri: Uri<'_>, workers: usize) -> Result<Vec<Queue>, SetupError> {
    let options = NicOptions::parse(&mut uri)?;
    uri.finish()?;
    let interface = NetInterface::find(uri.target)?;
    let endpoint = options.endpoint(&interface);
    let device =
        Arc::new(Nic { interface, endpoint, remote: options.remote()?, _attachment: None });

    let mut group = None;
    let mut queue = |_| {
        let rx = PacketRx::idle(&device.interface, options.ring_size)?;
        rx.listen(&device.interface, (workers > 1).then_some(&mut group))
            .map_err(SetupError::resources)?;
        Ok(device.queue(rx, PacketTx::open(&device.interface, options.ring_size)?, "AF_PACKET"))
    };
    (0..workers).map(&mut queue).collect()
}

/// A socket with one ring of equal slots.
struct PacketRing {
    socket: OwnedFd,
    memory: Mapping,
    words: View<AtomicU32>,
    count: usize,
    size: usize,
}

impl PacketRing {
    fn open(interface: &NetInterface, direction: i32, count: usize) -> Result<Self, SetupError> {
        let socket = raw_socket(libc::AF_PACKET)?;
        let size = (RX_HEADROOM + LINK_HEADER + interface.mtu.min(MAX_FRAME))
            .next_power_of_two()
            .max(2048);
        let request = libc::tpacket_req {
            tp_block_size: BLOCK as u32,
            tp_block_nr: (count * size / BLOCK) as u32,
            tp_frame_size: size as u32,
            tp_frame_nr: count as u32,
        };
        let map = || {
            sys::set(
                &socket,
                SOL_PACKET,
                libc::PACKET_VERSION,
                &(libc::tpacket_versions::TPACKET_V2 as i32),
            )?;
            sys::set(&socket, SOL_PACKET, direction, &request)?;
            Mapping::of(socket.as_fd(), 0, count * size)
        };
        let memory = map().map_err(SetupError::resources)?;
        let words = memory.view(0, count * size / 4).expect("a mapping begins on a page");
        Ok(Self { socket, memory, words, count, size })
    }

    /// `protocol` 0 receives nothing.
    fn bind(&self, interface: &NetInterface, protocol: u16) -> io::Result<()> {
        let address = libc::sockaddr_ll {
            sll_family: libc::AF_PACKET as u16,
            sll_protocol: protocol.to_be(),
            sll_ifindex: interface.index as i32,
            sll_hatype: 0,
            sll_pkttype: 0,
            sll_halen: 0,
            sll_addr: [0; 8],
        };
        sys::bind(&self.socket, &address)
    }

    #[inline]
    fn start(&self, slot: usize) -> usize {
        (slot & (self.count - 1)) * self.size
    }

    #[inline]
    fn word(&self, slot: usize, position: usize) -> &AtomicU32 {
        &self.words[self.start(slot) / 4 + position]
    }

    /// The first of the two 16-bit fields in a word.
    #[inline]
    fn half(&self, slot: usize, position: usize) -> u16 {
        let [a, b, ..] = self.word(slot, position).load(Relaxed).to_ne_bytes();
        u16::from_ne_bytes([a, b])
    }

    #[inline]
    fn span(&self, slot: usize, offset: usize, len: usize) -> Option<MappedBuffer<'_>> {
        self.memory.span(self.start(slot) + offset, len).filter(|_| offset + len <= self.size)
    }
}

/// One instruction of classic BPF that skips `otherwise` more if its test fails.
fn cbpf(code: u32, operand: i32, otherwise: u8) -> libc::sock_filter {
    libc::sock_filter { code: code as u16, jt: 0, jf: otherwise, k: operand as u32 }
}

fn attach(
    socket: &OwnedFd,
    level: i32,
    name: i32,
    code: &mut [libc::sock_filter],
) -> io::Result<()> {
    sys::set(
        socket,
        level,
        name,
        &libc::sock_fprog { len: code.len() as u16, filter: code.as_mut_ptr() },
    )
}

pub struct PacketRx {
    slots: PacketRing,
    next: usize,
    /// Slots from here to `next` are on loan.
    lent: usize,
    drops: Drops,
}

impl PacketRx {
    /// A ring that receives nothing yet.
    pub fn idle(interface: &NetInterface, count: usize) -> Result<Self, SetupError> {
        let slots = PacketRing::open(interface, libc::PACKET_RX_RING, count)?;
        Ok(Self { slots, next: 0, lent: 0, drops: Drops::default() })
    }

    /// Starts receiving. With `group`, shares the frames with the other sockets of that group,
    /// which the first one creates.
    fn listen(&self, interface: &NetInterface, group: Option<&mut Option<u32>>) -> io::Result<()> {
        use libc::{BPF_A, BPF_ABS, BPF_B, BPF_H, BPF_JEQ, BPF_JMP, BPF_LD, BPF_RET, BPF_W};
        let socket = &self.slots.socket;
        let filter =
            |code: &mut [_]| attach(socket, libc::SOL_SOCKET, libc::SO_ATTACH_FILTER, code);
        // Until it has joined the group, this socket would get second copies.
        filter(&mut [cbpf(BPF_RET, 0, 0)])?;
        sys::set(socket, SOL_PACKET, libc::PACKET_IGNORE_OUTGOING, &1)?;
        // Only a socket for all protocols is told a frame's VLAN.
        self.slots.bind(interface, libc::ETH_P_ALL as u16)?;
        if let Some(group) = group {
            let join = group
                .unwrap_or((libc::PACKET_FANOUT_CBPF | libc::PACKET_FANOUT_FLAG_UNIQUEID) << 16);
            sys::set(socket, SOL_PACKET, libc::PACKET_FANOUT, &join)?;
            *group = Some(sys::get(socket, SOL_PACKET, libc::PACKET_FANOUT)?);
            // The kernel's flow hash ignores Ethernet addresses, so choose by the end of the sender's.
            let mut by_sender = [
                cbpf(BPF_LD | BPF_W | BPF_ABS, libc::SKF_LL_OFF + 8, 0),
                cbpf(BPF_RET | BPF_A, 0, 0),
            ];
            attach(socket, SOL_PACKET, libc::PACKET_FANOUT_DATA, &mut by_sender)?;
        }
        filter(&mut [
            cbpf(BPF_LD | BPF_H | BPF_ABS, 12, 0),
            cbpf(BPF_JMP | BPF_JEQ, NDN.into(), 3),
            // A group ignores PACKET_IGNORE_OUTGOING.
            cbpf(BPF_LD | BPF_B | BPF_ABS, libc::SKF_AD_OFF + libc::SKF_AD_PKTTYPE, 0),
            libc::sock_filter { jt: 1, ..cbpf(BPF_JMP | BPF_JEQ, libc::PACKET_OUTGOING.into(), 0) },
            cbpf(BPF_RET, i32::MAX, 0),
            cbpf(BPF_RET, 0, 0),
        ])
    }
}

impl RxRing for PacketRx {
    #[inline]
    fn lend<'a>(&'a mut self, mut each: impl FnMut(Result<RawFrame<'a>, DropReason>)) {
        self.reclaim();
        let slots = &self.slots;
        for _ in 0..BURST {
            let slot = self.next;
            let status = slots.word(slot, STATUS).load(Acquire);
            if status & libc::TP_STATUS_USER == 0 {
                break;
            }
            self.next = slot.wrapping_add(1);
            let len = slots.word(slot, LENGTH).load(Relaxed);
            let whole = len == slots.word(slot, CAPTURED).load(Relaxed);
            let frame =
                slots.span(slot, slots.half(slot, OFFSETS).into(), len as usize).filter(|_| whole);
            let tag =
                if status & libc::TP_STATUS_VLAN_VALID == 0 { 0 } else { slots.half(slot, TAG) };
            #[allow(unsafe_code)]
            // SAFETY: the kernel leaves a slot alone until `reclaim` returns it, which ends `'a`.
            let bytes = frame.map(|frame| unsafe { frame.lend() });
            each(bytes.map(|bytes| RawFrame { bytes, tag }).ok_or(DropReason::TooLarge));
        }
    }

    #[inline]
    fn reclaim(&mut self) -> bool {
        while self.lent != self.next {
            self.slots.word(self.lent, STATUS).store(libc::TP_STATUS_KERNEL, Release);
            self.lent = self.lent.wrapping_add(1);
        }
        self.slots.word(self.next, STATUS).load(Acquire) & libc::TP_STATUS_USER == 0
    }

    fn socket(&self) -> &OwnedFd {
        &self.slots.socket
    }

    fn kernel_drops(&mut self) -> Drops {
        // Reading the counters resets them.
        if let Ok([_, dropped]) =
            sys::get::<[u32; 2]>(&self.slots.socket, SOL_PACKET, libc::PACKET_STATISTICS)
        {
            self.drops.add(DropReason::ReceiveFull, dropped.into());
        }
        self.drops
    }
}

pub struct PacketTx {
    slots: PacketRing,
    next: usize,
    /// Whether the kernel has yet to take the last frame.
    pending: bool,
}

impl PacketTx {
    pub fn open(interface: &NetInterface, count: usize) -> Result<Self, SetupError> {
        let slots = PacketRing::open(interface, libc::PACKET_TX_RING, count)?;
        slots.bind(interface, 0).map_err(SetupError::resources)?;
        Ok(Self { slots, next: 0, pending: false })
    }
}

impl TxRing for PacketTx {
    #[inline]
    fn push(&mut self, mut parts: FrameParts<'_>, len: usize) -> Result<(), SendError> {
        let status = self.slots.word(self.next, STATUS);
        if status.load(Acquire) != libc::TP_STATUS_AVAILABLE {
            return Err(SendError::Full);
        }
        self.slots.span(self.next, TX_OFFSET, len).ok_or(SendError::TooLarge)?.fill(&mut parts);
        self.slots.word(self.next, LENGTH).store(len as u32, Relaxed);
        status.store(libc::TP_STATUS_SEND_REQUEST, Release);
        self.next = self.next.wrapping_add(1);
        self.pending = true;
        Ok(())
    }

    fn flush(&mut self, drops: &mut Drops) -> Flush {
        if !self.pending {
            return Flush::Done;
        }
        let status = |back: usize| self.slots.word(self.next.wrapping_sub(back), STATUS);
        let unsent = |back: &usize| {
            status(*back).load(Acquire)
                & (libc::TP_STATUS_SEND_REQUEST | libc::TP_STATUS_WRONG_FORMAT)
                != 0
        };
        let reason = match sys::kick(&self.slots.socket) {
            Ok(()) | Err(Errno::AGAIN | Errno::NOBUFS | Errno::INTR) => {
                self.pending = unsent(&1);
                return if self.pending { Flush::Again } else { Flush::Done };
            }
            Err(Errno::NETDOWN | Errno::NXIO) => DropReason::LinkDown,
            Err(_) => DropReason::TransmitFailed,
        };
        // The kernel would stay at the frame that it refused, so withdraw that and those behind it.
        let withdrawn = (1..=self.slots.count).take_while(unsent).count();
        (1..=withdrawn).for_each(|back| status(back).store(libc::TP_STATUS_AVAILABLE, Release));
        drops.add(reason, withdrawn as u64);
        self.next = self.next.wrapping_sub(withdrawn);
        self.pending = false;
        Flush::Done
    }
}
