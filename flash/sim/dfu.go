package sim

func dfuLoader() loader { return loader{} }
