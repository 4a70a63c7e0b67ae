package udp

import (
	"encoding/binary"
	"iter"
	"os"
	"syscall"

	"golang.org/x/sys/unix"
)

// netlinkBuffer holds the longest part of a reply that the kernel makes.
const netlinkBuffer = 32 << 10

// An attribute is a field of a netlink message.
type attribute struct {
	kind  uint16
	value []byte
}

func openNetlink() (int, error) {
	fd, err := unix.Socket(unix.AF_NETLINK, unix.SOCK_RAW|unix.SOCK_CLOEXEC, unix.NETLINK_ROUTE)
	return fd, os.NewSyscallError("socket", err)
}

// askKernel returns the bodies of the replies to a request. Each starts with a header
// like the request's.
func askKernel[H unix.RtMsg | unix.NdMsg | queueHeader](kind, flags uint16, header H, fields ...attribute) ([][]byte, error) {
	body := appendStruct(nil, header)
	for _, a := range fields {
		body = appendStruct(body, unix.RtAttr{Len: uint16(unix.SizeofRtAttr + len(a.value)), Type: a.kind})
		body = append(body, a.value...)
		body = append(body, make([]byte, padded(len(a.value))-len(a.value))...)
	}
	envelope := unix.NlMsghdr{Len: uint32(unix.SizeofNlMsghdr + len(body)), Type: kind, Flags: unix.NLM_F_REQUEST | flags}

	fd, err := openNetlink()
	if err != nil {
		return nil, err
	}
	defer func() { _ = unix.Close(fd) }()
	kernel := &unix.SockaddrNetlink{Family: unix.AF_NETLINK}
	if err := unix.Sendto(fd, append(appendStruct(nil, envelope), body...), 0, kernel); err != nil {
		return nil, err
	}
	return readReplies(fd)
}

func padded(length int) int { return (length + unix.RTA_ALIGNTO - 1) &^ (unix.RTA_ALIGNTO - 1) }

func readReplies(fd int) (bodies [][]byte, _ error) {
	for {
		part := make([]byte, netlinkBuffer)
		n, err := unix.Read(fd, part)
		if err != nil {
			return nil, err
		}
		messages, err := syscall.ParseNetlinkMessage(part[:n])
		if err != nil {
			return nil, err
		}
		for _, m := range messages {
			switch m.Header.Type {
			case unix.NLMSG_DONE:
				return bodies, nil
			case unix.NLMSG_ERROR:
				return nil, syscall.Errno(-int32(binary.NativeEndian.Uint32(m.Data)))
			}
			bodies = append(bodies, m.Data)
			if m.Header.Flags&unix.NLM_F_MULTI == 0 {
				return bodies, nil
			}
		}
	}
}

func appendStruct[T any](to []byte, fixed T) []byte {
	to, _ = binary.Append(to, binary.NativeEndian, fixed) // fails only for a type without a fixed size
	return to
}

// parseBody splits a reply into its header and its attributes.
func parseBody[H any](body []byte) (header H, _ iter.Seq[attribute]) {
	size, _ := binary.Decode(body, binary.NativeEndian, &header) // the kernel's are whole
	return header, func(yield func(attribute) bool) {
		for rest := body[size:]; len(rest) >= unix.SizeofRtAttr; {
			length := int(binary.NativeEndian.Uint16(rest))
			if length < unix.SizeofRtAttr || length > len(rest) {
				return
			}
			if !yield(attribute{kind: binary.NativeEndian.Uint16(rest[2:]), value: rest[unix.SizeofRtAttr:length]}) {
				return
			}
			rest = rest[min(padded(length), len(rest)):]
		}
	}
}
