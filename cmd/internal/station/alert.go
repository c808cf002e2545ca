package station

import (
	"maps"
	"slices"
)

// topic is something that can go wrong beside the units. Each has one alert at most.
type topic int

const (
	aboutApproval topic = iota
	aboutAfter
)

// alert shows a trouble until the topic's next, or until that is nil.
func (s *Station) alert(about topic, trouble error) {
	isNews, outdated := false, ""
	s.update(func(view *View) {
		if trouble == nil {
			delete(s.alerts, about)
		} else {
			isNews = s.alerts[about] != trouble.Error()
			outdated = s.told[about]
			s.alerts[about], s.told[about] = trouble.Error(), trouble.Error()
		}
		view.Alerts = []string{}
		for _, key := range slices.Sorted(maps.Keys(s.alerts)) {
			view.Alerts = append(view.Alerts, s.alerts[key])
		}
	})
	if isNews && s.Warn != nil {
		s.Warn(trouble.Error(), outdated)
	}
}
