package report

import (
	"strings"

	"github.com/fwpkg/fwpkg/deploy"
)

// Node is a dependency and the package that it resolved to.
type Node struct {
	deploy.Ref
	// Wanted is the version or range that was asked for.
	Wanted string        `json:"wanted"`
	Target string        `json:"target"`
	Digest deploy.Digest `json:"digest"`
	Status deploy.Status `json:"status,omitempty"`
	// Repeated marks a package whose own tree was given at its first mention.
	Repeated bool   `json:"repeated,omitempty"`
	Tree     []Node `json:"tree,omitempty"`
}

// dependencies expands each member once, or diamonds would multiply without bound.
func dependencies(parent *deploy.Member, seen map[*deploy.Member]bool) ([]Node, error) {
	var nodes []Node
	wanted := parent.Package.Metainfo().Dependencies
	for i, member := range parent.Needs {
		digest, err := member.Package.Digest()
		if err != nil {
			return nil, err
		}
		node := Node{
			Ref: member.Package.Ref(), Wanted: wanted[i].Version, Target: member.Target,
			Digest: digest, Status: member.Status, Repeated: seen[member],
		}
		if !node.Repeated {
			seen[member] = true
			if node.Tree, err = dependencies(member, seen); err != nil {
				return nil, err
			}
		}
		nodes = append(nodes, node)
	}
	return nodes, nil
}

func drawTree(t *table, nodes []Node, indent string) {
	for i, node := range nodes {
		branch, below := "├─ ", "│  "
		if i == len(nodes)-1 {
			branch, below = "└─ ", "   "
		}
		t.add(indent+branch+node.String(), node.Digest.Short(), node.remarks())
		drawTree(t, node.Tree, indent+below)
	}
}

func (n Node) remarks() string {
	var remarks []string
	if n.Wanted != n.Version {
		remarks = append(remarks, "for "+n.Wanted)
	}
	if n.Target != deploy.MainTarget {
		remarks = append(remarks, "on "+n.Target)
	}
	if n.Status != "" && n.Status != deploy.Stable {
		remarks = append(remarks, string(n.Status))
	}
	if n.Repeated {
		remarks = append(remarks, "as above")
	}
	return strings.Join(remarks, ", ")
}
