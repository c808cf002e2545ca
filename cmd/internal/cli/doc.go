// Package cli is the frame around fwpkg's commands, and knows nothing of firmware.
//
// A [Program] is a table of [Command] values. From it the frame parses the
// command line and makes the help, the man page and the shells' completion.
//
// A command gets a [Call], from which it reads its flags and through whose
// [Console] it warns, notes, shows [Progress] and asks for a password. It
// returns a [Result] and an error. The frame prints those as JSON, or as text
// through a [Printer], and turns the error into the exit status.
package cli
