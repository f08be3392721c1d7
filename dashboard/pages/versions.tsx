import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { type DeployedVersion, VERSIONS_PATH } from "../../shared/versions.ts";
import { formatCount } from "../lib/format.ts";
import { post } from "../lib/http.ts";
import { path, useScope } from "../lib/scope.ts";
import { useQuery } from "../lib/use-query.ts";
import { Button } from "../ui/button.tsx";
import { FormDialog } from "../ui/dialog.tsx";
import { Page } from "../ui/page.tsx";
import { Callout, Panel } from "../ui/panel.tsx";
import { Command, Empty, Freshness, Pending } from "../ui/states.tsx";
import { type Look, Status } from "../ui/status.tsx";
import { type Column, Table } from "../ui/table.tsx";
import { Ago } from "../ui/time.tsx";

function lookOf({ isCurrent, failure, unfinishedRuns }: DeployedVersion): Look {
  if (isCurrent) return ["Current", "success", "succeeded"];
  if (failure) return ["Will not start", "danger", "failed"];
  return unfinishedRuns > 0 ? ["In use", "warning", "waiting"] : ["Stored", "neutral", "stopped"];
}

const COLUMNS: Column<DeployedVersion>[] = [
  { title: "Version", cell: ({ version }) => <span class="strong">{version}</span> },
  { title: "Status", width: 136, cell: (version) => <Status look={lookOf(version)} /> },
  { title: "Project", width: 160, from: "wide", cell: ({ project }) => <span class="soft">{project}</span> },
  {
    title: "Tasks",
    width: 80,
    numeric: true,
    from: "wide",
    cell: ({ tasks }) => <span title={tasks.join("\n")}>{formatCount(tasks.length)}</span>,
  },
  { title: "Runners", width: 90, numeric: true, from: "medium", cell: ({ runners }) => formatCount(runners) },
  {
    title: "Unfinished runs",
    width: 136,
    numeric: true,
    from: "wide",
    cell: ({ unfinishedRuns }) => formatCount(unfinishedRuns),
  },
  {
    title: "Deployed",
    width: 100,
    numeric: true,
    from: "medium",
    cell: ({ deployedAt }) => <Ago at={deployedAt} />,
  },
];

function Warning({ version, failure, isCurrent, runners }: DeployedVersion): VNode | null {
  if (failure) {
    return (
      <Callout tone="danger" icon="alert" title={`Version ${version} will not start`}>
        {failure}
      </Callout>
    );
  }
  return isCurrent && runners === 0 ? (
    <Callout tone="warning" icon="info" title={`No runner serves version ${version}`}>
      Start one with <code>tideway run --deployed</code>.
    </Callout>
  ) : null;
}

function Versions({ versions, onChange }: { versions: DeployedVersion[]; onChange: () => void }): VNode {
  const { route } = useScope();
  const [chosen, setChosen] = useState<DeployedVersion>();
  const change = async ({ version, isCurrent }: DeployedVersion): Promise<void> => {
    await post(route(path`/api/v1/versions/${version}/${isCurrent ? "rollback" : "promote"}`));
    onChange();
  };
  const actions: Column<DeployedVersion> = {
    title: "Actions",
    width: 112,
    numeric: true,
    cell: (row) =>
      row.isCurrent && !row.previous ? null : (
        <Button small changes onClick={() => setChosen(row)}>
          {row.isCurrent ? "Roll back" : "Promote"}
        </Button>
      ),
  };
  return (
    <>
      {versions.map((version) => (
        <Warning key={version.version} {...version} />
      ))}
      <Panel>
        {versions.length > 0 ? (
          <Table
            label="Versions"
            columns={[...COLUMNS, actions]}
            rows={versions}
            keyOf={({ version }) => version}
          />
        ) : (
          <Empty
            icon="versions"
            title="Nothing is deployed"
            action={<Command text={"npx tideway deploy\nnpx tideway run --deployed"} />}
          >
            Deploy a project with this environment's secret key, and start a runner that fetches it.
          </Empty>
        )}
      </Panel>
      {chosen && (
        <FormDialog
          title={chosen.isCurrent ? `Roll back to ${chosen.previous}?` : `Promote ${chosen.version}?`}
          description="New runs go to that version, and its queues and schedules apply. Runs that have begun stay on theirs."
          submitText={chosen.isCurrent ? "Roll back version" : "Promote version"}
          onSubmit={() => change(chosen)}
          onClose={() => setChosen(undefined)}
        />
      )}
    </>
  );
}

export function VersionsPage(): VNode {
  const query = useQuery<{ data: DeployedVersion[] }>(useScope().route(VERSIONS_PATH));
  return (
    <Page
      title="Versions"
      description="The code that you have deployed."
      actions={<Freshness query={query} />}
    >
      {query.data ? (
        <Versions versions={query.data.data} onChange={query.refresh} />
      ) : (
        <Panel>
          <Pending query={query} />
        </Panel>
      )}
    </Page>
  );
}
