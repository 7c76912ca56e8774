package web

import (
	"testing"
	"testing/synctest"
	"time"
)

func TestOnlyRequestsInCompanyWaitForEachOther(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var server Server
		one, other := &served{server: &server}, &served{server: &server}
		one.arrived()
		for i, step := range []struct {
			after time.Duration
			on    *served
			want  Cohort
		}{
			{cohortGap / 2, one, false}, {cohortGap / 2, other, true}, {cohortGap / 2, one, true},
			{cohortGap / 2, one, false}, {2 * cohortGap, other, false},
		} {
			time.Sleep(step.after)
			if step.on.arrived(); step.on.cohort != step.want {
				t.Errorf("request %d has company: %v, want %v", i, step.on.cohort, step.want)
			}
		}
	})
}
