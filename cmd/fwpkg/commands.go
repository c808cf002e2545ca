package main

// allCommands lists the commands in the order of the help.
func allCommands() []*command {
	return []*command{
		initCommand(), stampCommand(), verifyCommand(), inspectCommand(), diffCommand(), composeCommand(),
		bundleCommand(), keygenCommand(), signCommand(), publishCommand(), fetchCommand(), listCommand(), statusCommand(), sbomCommand(),
		flashCommand(), readCommand(), identifyCommand(), devicesCommand(), boardsCommand(), simCommand(),
		stationCommand(), unitsCommand(),
		schemaCommand(), completionCommand(), manCommand(),
	}
}
