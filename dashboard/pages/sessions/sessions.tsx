import type { VNode } from "preact";
import type { Session } from "../../../shared/session.ts";
import { useSearch } from "../../lib/router.ts";
import { useScope } from "../../lib/scope.ts";
import { useQuery } from "../../lib/use-query.ts";
import { type CursorPage, Filters, pageParameters, SelectFilter, TextFilter } from "../../ui/filters.tsx";
import { IdLink, shortId } from "../../ui/id-link.tsx";
import { ListPanel } from "../../ui/list-panel.tsx";
import { Page } from "../../ui/page.tsx";
import { Empty, Freshness } from "../../ui/states.tsx";
import { type Look, Status, tagList } from "../../ui/status.tsx";
import { type Column, Table } from "../../ui/table.tsx";
import { Ago } from "../../ui/time.tsx";

/** As the public API sends it. */
export interface SessionRow extends Omit<Session, "revision" | `${string}At`> {
  createdAt: string;
  closedAt: string | null;
  expiresAt: string | null;
}

const STATUS_OPTIONS = [
  ["", "Any status"],
  ["ACTIVE", "Active"],
  ["CLOSED", "Closed"],
  ["EXPIRED", "Expired"],
] as const;

export function sessionLook({ closedAt, expiresAt }: SessionRow): Look {
  if (closedAt) return ["Closed", "neutral", "stopped"];
  return expiresAt && Date.parse(expiresAt) <= Date.now()
    ? ["Expired", "warning", "clock"]
    : ["Active", "success", "succeeded"];
}

export function SessionsPage(): VNode {
  const { href, route } = useScope();
  const [search] = useSearch();
  const query = useQuery<CursorPage<SessionRow>>(
    route("/api/v1/sessions", {
      ...pageParameters(search),
      "filter[status]": search.status,
      "filter[tags]": search.tag,
      "filter[externalId]": search.externalId,
    }),
  );
  const columns: Column<SessionRow>[] = [
    { title: "Session", cell: ({ id, externalId }) => externalId ?? shortId(id) },
    { title: "Status", width: 104, cell: (session) => <Status look={sessionLook(session)} /> },
    {
      title: "Task",
      from: "medium",
      cell: ({ taskIdentifier }) => <span class="soft">{taskIdentifier}</span>,
    },
    { title: "Tags", from: "wide", cell: ({ tags }) => tagList(tags, (tag) => href(["sessions"], { tag })) },
    {
      title: "Latest run",
      width: 140,
      from: "medium",
      cell: ({ currentRunId }) => <IdLink section="runs" id={currentRunId} />,
    },
    { title: "Created", width: 92, numeric: true, cell: ({ createdAt }) => <Ago at={createdAt} /> },
  ];
  return (
    <Page
      title="Sessions"
      description="Conversations that outlive the runs which serve them."
      actions={<Freshness query={query} />}
    >
      <Filters>
        <SelectFilter name="status" label="Status" options={STATUS_OPTIONS} />
        <TextFilter name="externalId" label="Chat or external id" />
        <TextFilter name="tag" label="Tag" />
      </Filters>
      <ListPanel
        noun="sessions"
        query={query}
        table={(sessions) => (
          <Table
            label="Sessions"
            columns={columns}
            rows={sessions}
            keyOf={({ id }) => id}
            hrefOf={({ id }) => href(["sessions", id])}
          />
        )}
        empty={
          <Empty icon="sessions" title="No sessions yet">
            Define a task with <code>chat.agent</code> from <code>tideway/ai</code> and send it a message.
            Each chat gets a session, with its transcript and streams here.
          </Empty>
        }
      />
    </Page>
  );
}
