package ledgertest

import (
	"fmt"
	"os"
	"os/exec"
	"os/user"
	"syscall"
)

const immediateShutdown = syscall.SIGQUIT

// serverUser is whom root runs PostgreSQL as, since it refuses to run as root.
// It is nil for anyone else.
func serverUser() (*syscall.Credential, error) {
	if os.Geteuid() != 0 {
		return nil, nil
	}
	account, err := user.Lookup("postgres")
	if err != nil {
		return nil, err
	}
	var credential syscall.Credential
	_, err = fmt.Sscan(account.Uid+" "+account.Gid, &credential.Uid, &credential.Gid)
	return &credential, err
}

func handOver(folder string) error {
	credential, err := serverUser()
	if credential == nil || err != nil {
		return err
	}
	return os.Chown(folder, int(credential.Uid), int(credential.Gid))
}

// unprivileged also makes the program end with a test binary that is killed.
func unprivileged(command *exec.Cmd) error {
	credential, err := serverUser()
	command.SysProcAttr = &syscall.SysProcAttr{Credential: credential, Pdeathsig: immediateShutdown}
	return err
}
