package main

import (
	"github.com/fwpkg/fwpkg/cmd/internal/cli"
	"github.com/fwpkg/fwpkg/cmd/internal/ledger"
)

const ledgerVariable = "FWPKG_LEDGER"

func ledgerFlag(use string) cli.Flag {
	return &cli.StringFlag{Name: "ledger", Usage: use + " this `LEDGER`: a SQLite file or postgres://… (or " + ledgerVariable + ")"}
}

// checkLedgerIsFlagged comes before any message that would quote the argument, password and all.
func checkLedgerIsFlagged(call *cli.Call) error {
	if ledger.IsServer(call.Args().First()) {
		return cli.UsageError("the argument is a ledger's URL").WithHint("put --ledger before it")
	}
	return nil
}
