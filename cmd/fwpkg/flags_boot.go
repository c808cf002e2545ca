package main

import (
	"os"

	"github.com/fwpkg/fwpkg/cmd/internal/bootkey"
	"github.com/fwpkg/fwpkg/cmd/internal/cli"
	"github.com/fwpkg/fwpkg/cmd/internal/operand"
)

func bootFlags() []cli.Flag {
	return []cli.Flag{
		&cli.StringFlag{Name: "boot-key", Usage: "sign or check MCUboot images with the PEM key in `FILE` (or FWPKG_BOOT_KEY)"},
		&cli.StringFlag{Name: "boot-signer", Usage: "have `COMMAND` sign their hashes for a public --boot-key (or FWPKG_BOOT_SIGNER)"},
	}
}

func readBootKey(call *cli.Call) operand.BootKey {
	ctx := call.Context.Context
	options := bootkey.Options{
		Key: os.Getenv(bootkey.KeyVariable), Origin: bootkey.KeyVariable, Signer: bootSignerLine(call),
		Password: func() (string, error) {
			return call.Password(ctx, bootkey.PasswordVariable, "password of the boot key: ", "put the key's password in "+bootkey.PasswordVariable)
		},
	}
	if call.IsSet("boot-key") {
		options.Key, options.Origin = call.String("boot-key"), "--boot-key"
	}
	return operand.BootKey{Key: bootkey.New(ctx, options), Typed: call.IsSet("boot-key"), Checks: options.Key != "" && call.Command.Name == "verify"}
}

func bootSignerLine(call *cli.Call) string {
	return call.StringOrVariable("boot-signer", bootkey.SignerVariable)
}
