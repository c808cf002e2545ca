//go:build !unix

package main

import "os"

func peakMemory(*os.ProcessState) uint64 { return 0 }
