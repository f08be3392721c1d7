import type { VNode } from "preact";
import { useState } from "preact/hooks";
import type { TokenItem } from "../../shared/api-objects.ts";
import type { WaitingRuns } from "../../shared/dashboard.ts";
import { post, type Wire } from "../lib/http.ts";
import { useSearch } from "../lib/router.ts";
import { path, useScope } from "../lib/scope.ts";
import { useQuery } from "../lib/use-query.ts";
import { Button } from "../ui/button.tsx";
import { FormDialog } from "../ui/dialog.tsx";
import { JsonField, parseJsonField } from "../ui/fields.tsx";
import { type CursorPage, Filters, pageParameters, SelectFilter, TextFilter } from "../ui/filters.tsx";
import { Id, IdLink } from "../ui/id-link.tsx";
import { ListPanel } from "../ui/list-panel.tsx";
import { Page } from "../ui/page.tsx";
import { Command, Empty, Freshness } from "../ui/states.tsx";
import { type Look, Status, tagList } from "../ui/status.tsx";
import { type Column, Table } from "../ui/table.tsx";
import { Ago } from "../ui/time.tsx";
import { toast } from "../ui/toasts.tsx";

type TokenRow = Wire<TokenItem>;

const LOOKS: Record<TokenItem["status"], Look> = {
  WAITING: ["Waiting", "violet", "waiting"],
  COMPLETED: ["Completed", "success", "succeeded"],
  TIMED_OUT: ["Timed out", "warning", "clock"],
};

export function CompleteTokenDialog({
  id,
  onDone,
  onClose,
}: {
  id: string;
  onDone: () => void;
  onClose: () => void;
}): VNode {
  const { route } = useScope();
  const [output, setOutput] = useState("{}");
  const complete = async (): Promise<void> => {
    await post(route(path`/api/v1/waitpoints/tokens/${id}/complete`), {
      data: parseJsonField("The output", output),
    });
    toast("Token completed");
    onDone();
  };
  return (
    <FormDialog
      title="Complete token"
      description={
        <>
          Every run waiting on <code>{id}</code> resumes with this output.
        </>
      }
      submitText="Complete"
      onSubmit={complete}
      onClose={onClose}
    >
      <JsonField label="Output" value={output} onChange={setOutput} />
    </FormDialog>
  );
}

export function TokensPage(): VNode {
  const { href, route } = useScope();
  const [search] = useSearch();
  const [completing, setCompleting] = useState<string>();
  const query = useQuery<CursorPage<TokenRow>>(
    route("/api/v1/waitpoints/tokens", {
      ...pageParameters(search),
      "filter[status]": search.status,
      "filter[tags]": search.tag,
    }),
  );
  const open = query.data?.data.filter(({ status }) => status === "WAITING").map(({ id }) => id);
  const waiting = useQuery<WaitingRuns>(route("/waiting-runs", { tokens: open?.join() })).data;
  const columns: Column<TokenRow>[] = [
    { title: "Token", cell: ({ id }) => <Id id={id} /> },
    {
      title: "Waiting run",
      cell: ({ id }) => {
        const { runIds = [], hasMore } = waiting?.find(({ tokenId }) => tokenId === id) ?? {};
        return runIds.length === 0 ? null : (
          <span class="row wrap">
            {runIds.map((runId) => (
              <IdLink key={runId} section="runs" id={runId} />
            ))}
            {hasMore && <span class="faint">and more</span>}
          </span>
        );
      },
    },
    { title: "Status", width: 116, from: "medium", cell: ({ status }) => <Status look={LOOKS[status]} /> },
    { title: "Tags", from: "wide", cell: ({ tags }) => tagList(tags, (tag) => href(["tokens"], { tag })) },
    {
      title: "Times out",
      width: 100,
      numeric: true,
      from: "medium",
      cell: ({ status, timeoutAt }) => (status !== "COMPLETED" && timeoutAt ? <Ago at={timeoutAt} /> : null),
    },
    {
      title: "Created",
      width: 100,
      numeric: true,
      from: "medium",
      cell: ({ createdAt }) => <Ago at={createdAt} />,
    },
    {
      title: "Actions",
      width: 112,
      numeric: true,
      cell: ({ id, status }) =>
        status === "WAITING" ? (
          <Button small changes onClick={() => setCompleting(id)}>
            Complete
          </Button>
        ) : (
          <span class="faint narrow-only">{LOOKS[status][0]}</span>
        ),
    },
  ];
  return (
    <Page
      title="Waitpoints"
      description="The tokens that runs wait on until a person or a webhook answers."
      actions={<Freshness query={query} />}
    >
      <Filters>
        <SelectFilter
          name="status"
          label="Status"
          options={[
            ["", "Any status"],
            ...Object.entries(LOOKS).map(([status, [text]]) => [status, text] as const),
          ]}
        />
        <TextFilter name="tag" label="Tag" />
      </Filters>
      <ListPanel
        noun="waitpoints"
        query={query}
        table={(tokens) => (
          <Table label="Waitpoints" columns={columns} rows={tokens} keyOf={({ id }) => id} />
        )}
        empty={
          <Empty
            icon="tokens"
            title="No waitpoints yet"
            action={<Command text="await wait.forToken(await wait.createToken())" />}
          >
            A task can stop at a token until it is completed, for an approval or a callback. Add this to one:
          </Empty>
        }
      />
      {completing && (
        <CompleteTokenDialog
          id={completing}
          onDone={query.refresh}
          onClose={() => setCompleting(undefined)}
        />
      )}
    </Page>
  );
}
