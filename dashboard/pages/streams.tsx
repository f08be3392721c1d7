import type { VNode } from "preact";
import type { ListedStream } from "../../shared/listed-stream.ts";
import { useSearch } from "../lib/router.ts";
import { useScope } from "../lib/scope.ts";
import { standaloneRecords } from "../lib/standalone-records.ts";
import { useQuery } from "../lib/use-query.ts";
import { type CursorPage, Filters, pageParameters, TextFilter } from "../ui/filters.tsx";
import { ListPanel } from "../ui/list-panel.tsx";
import { Page } from "../ui/page.tsx";
import { Empty, Freshness } from "../ui/states.tsx";
import { StreamViewer } from "../ui/stream-viewer.tsx";
import { type Column, Table } from "../ui/table.tsx";
import { Ago } from "../ui/time.tsx";

const COLUMNS: Column<ListedStream>[] = [
  { title: "Name", cell: ({ name }) => name },
  {
    title: "Content type",
    width: 240,
    from: "medium",
    cell: ({ contentType }) => <span class="soft">{contentType}</span>,
  },
  { title: "Created", width: 92, numeric: true, cell: ({ createdAt }) => <Ago at={createdAt} /> },
];

export function StreamsPage(): VNode {
  const { href, route } = useScope();
  const [search] = useSearch();
  const query = useQuery<CursorPage<ListedStream>>(
    route("/api/v1/streams", { ...pageParameters(search), "filter[prefix]": search.prefix }),
  );
  return (
    <Page
      title="Streams"
      description="Streams that belong to no run or session."
      actions={<Freshness query={query} />}
    >
      <Filters>
        <TextFilter name="prefix" label="Name starts with" />
      </Filters>
      <ListPanel
        noun="streams"
        query={query}
        table={(streams) => (
          <Table
            label="Streams"
            columns={COLUMNS}
            rows={streams}
            keyOf={({ id }) => id}
            hrefOf={({ name }) => href(["streams", name])}
          />
        )}
        empty={
          <Empty icon="streams" title="No standalone streams yet">
            Write one with <code>streams.open(name)</code>, or with any Durable Streams client. A run's
            streams are on its own page.
          </Empty>
        }
      />
    </Page>
  );
}

export function StreamPage({ id: name }: { id: string }): VNode {
  const { href, route } = useScope();
  const path = `/v1/stream/${name.split("/").map(encodeURIComponent).join("/")}`;
  return (
    <Page title={name} parent={{ title: "Streams", href: href(["streams"]), id: name }}>
      <StreamViewer
        title="Content"
        path={route(path)}
        openReader={standaloneRecords}
        chooser={<span class="mono">{path}</span>}
      />
    </Page>
  );
}
