package main

import "github.com/fwpkg/fwpkg/cmd/internal/cli"

// The headings of the help.
const (
	groupBuild   cli.Group = "Build"
	groupRelease cli.Group = "Release"
	groupDevices cli.Group = "Devices"
	groupFactory cli.Group = "Factory"
	groupSetup   cli.Group = "Set up"
)

// allCommands lists the commands in the order of the help.
func allCommands() []*cli.Command {
	return []*cli.Command{
		initCommand(), stampCommand(), verifyCommand(), inspectCommand(), diffCommand(), composeCommand(),
		bundleCommand(), keygenCommand(), signCommand(), publishCommand(), fetchCommand(), listCommand(), statusCommand(), sbomCommand(),
		flashCommand(), readCommand(), identifyCommand(), devicesCommand(), boardsCommand(), simCommand(),
		stationCommand(), unitsCommand(),
		schemaCommand(), completionCommand(), manCommand(),
	}
}
