package repo

import (
	"errors"
	"fmt"
	"net/http"
	"strconv"
	"time"

	"oras.land/oras-go/v2/registry/remote/retry"
)

const (
	// maxRetries makes the library's growing pauses add up to about eight seconds.
	maxRetries = 5
	// maxRetryWait is all that one request may wait. It outlasts the usual rate
	// limit, which counts by the minute.
	maxRetryWait = 2 * time.Minute
)

// busyPolicy repeats one request that a server turned away for being busy. One
// that got no answer is not repeated, so that being offline is found out once.
type busyPolicy struct{ waited time.Duration }

// Retry implements [retry.Policy].
func (p *busyPolicy) Retry(attempt int, response *http.Response, err error) (time.Duration, error) {
	const giveUp = -1
	if err != nil {
		return giveUp, err
	}
	if busy, _ := retry.DefaultPredicate(response, nil); !busy || attempt >= maxRetries {
		return giveUp, nil
	}
	allowed := maxRetryWait - p.waited
	if deadline, has := response.Request.Context().Deadline(); has {
		allowed = min(allowed, time.Until(deadline))
	}
	asked := retryAfter(response.Header)
	switch pause := max(asked, retry.DefaultBackoff(attempt, nil)); {
	case pause <= allowed:
		p.waited += pause
		return pause, nil
	case asked > 0:
		return giveUp, busyError{response.StatusCode, asked}
	}
	return giveUp, nil
}

// retryAfter reads a number of seconds or a date. It gives 0 for anything else.
func retryAfter(header http.Header) time.Duration {
	value := header.Get("Retry-After")
	if seconds, err := strconv.ParseUint(value, 10, 32); err == nil || errors.Is(err, strconv.ErrRange) {
		return time.Duration(seconds) * time.Second
	}
	then, err := http.ParseTime(value)
	if err != nil {
		return 0
	}
	now, err := http.ParseTime(header.Get("Date")) // a station's own clock may be far off
	if err != nil {
		now = time.Now()
	}
	return max(0, then.Sub(now))
}

// busyError is a server's wish for a longer wait than there is time for.
type busyError struct {
	status int
	wait   time.Duration
}

func (e busyError) Error() string {
	return fmt.Sprintf("%s and asks for a wait of %v", describeAnswer(e.status), e.wait.Round(time.Second))
}

func describeAnswer(status int) string {
	return fmt.Sprintf("the server answered %d %s", status, http.StatusText(status))
}
