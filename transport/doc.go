// Package transport sends files across links that lose packets and may have no
// way back.
//
// A [Sender] packs files into Par3 packets and paces them out, with enough
// Recovery packets to survive the loss that it was told to expect. A [Receiver]
// needs no settings: it learns all from the wire, rebuilds what was lost, and
// gives a file its name only when it is whole and verified.
//
// A Sender also sends a [Pipe], a carousel, or what appears in a [Folder]. It can
// compress, and keep a mirror by sending only what has changed. Either
// end can be given keys, to sign and to encrypt without a handshake.
//
// Both take an [Endpoint], which is a URL or any [net.PacketConn], and report
// what happens as [Event] values.
package transport
