// Package transport sends files and messages across links that lose packets and may have no
// way back.
//
// A [Sender] packs files into Par3 packets and paces them out, with enough
// Recovery packets to survive the loss that it was told to expect. A [Receiver]
// needs no settings: it learns all from the wire, rebuilds what was lost, and
// delivers a file only when it is whole and verified.
//
// A Sender takes an [Input]: [Paths], an [FS], [Bytes], a [Pipe], a [Feed] of messages or a disk
// [Image]. It can also watch a [Folder], compress, and keep a mirror. One send takes about a
// second at least, so as to outlast an outage: run many at once, or put small messages in a Feed.
//
// A Receiver delivers into a directory, or to the program's own OnFile and OnMessage, for
// which small transfers need no disk. Either end can be given keys, to sign and to encrypt
// without a handshake.
//
// Both take an [Endpoint], which is a URL, any [net.PacketConn] or a stream such as a serial
// port, and report what happens as [Event] values.
package transport
