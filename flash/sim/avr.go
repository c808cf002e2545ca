package sim

import "github.com/fwpkg/fwpkg/boards"

func avrLoader(boards.Protocol) loader { return loader{} }
