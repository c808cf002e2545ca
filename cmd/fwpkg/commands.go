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
		initCommand(), stampCommand(), traced(verifyCommand()), inspectCommand(), diffCommand(), composeCommand(),
		bundleCommand(), keygenCommand(), signCommand(), publishCommand(), fetchCommand(), listCommand(), statusCommand(), sbomCommand(),
		traced(flashCommand()), traced(readCommand()), traced(identifyCommand()), devicesCommand(), boardsCommand(), simCommand(),
		traced(stationCommand()), unitsCommand(),
		schemaCommand(), completionCommand(), manCommand(),
	}
}
