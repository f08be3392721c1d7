import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { post } from "../../lib/http.ts";
import { useSearch } from "../../lib/router.ts";
import { path, useScope } from "../../lib/scope.ts";
import { useQuery } from "../../lib/use-query.ts";
import { Button } from "../../ui/button.tsx";
import { FormDialog } from "../../ui/dialog.tsx";
import { Segments } from "../../ui/fields.tsx";
import { IdLink } from "../../ui/id-link.tsx";
import { JsonPanel } from "../../ui/json.tsx";
import { Page, PendingPage } from "../../ui/page.tsx";
import { Facts, Panel } from "../../ui/panel.tsx";
import { Status, tagList } from "../../ui/status.tsx";
import { StreamViewer } from "../../ui/stream-viewer.tsx";
import { Timestamp } from "../../ui/time.tsx";
import { type SessionRow, sessionLook } from "./sessions.tsx";
import { TranscriptPanel } from "./transcript.tsx";

export function SessionPage({ id }: { id: string }): VNode {
  const { href, route } = useScope();
  const [search, change] = useSearch();
  const [closing, setClosing] = useState(false);
  const query = useQuery<SessionRow>(route(path`/api/v1/sessions/${id}`));
  const parent = { title: "Sessions", href: href(["sessions"]), id };
  const session = query.data;
  if (!session) return <PendingPage title="Session" parent={parent} query={query} />;

  const direction = search.stream === "in" ? "in" : "out";
  const close = async (): Promise<void> => {
    await post(route(path`/api/v1/sessions/${id}/close`), { reason: "Closed from the dashboard" });
    query.refresh();
  };
  const facts = {
    Task: (
      <a class="link" href={href(["tasks", session.taskIdentifier])}>
        {session.taskIdentifier}
      </a>
    ),
    Type: session.type,
    "Latest run": <IdLink section="runs" id={session.currentRunId} />,
    Created: <Timestamp at={session.createdAt} />,
    Expires: session.expiresAt && <Timestamp at={session.expiresAt} />,
    Closed: session.closedAt && <Timestamp at={session.closedAt} />,
    Reason: session.closedReason,
    Tags: tagList(session.tags, (tag) => href(["sessions"], { tag })),
  };
  return (
    <Page
      title={session.externalId ?? "Session"}
      parent={parent}
      badge={<Status pill look={sessionLook(session)} />}
      actions={
        !session.closedAt && (
          <Button changes kind="danger" icon="stopped" onClick={() => setClosing(true)}>
            Close session
          </Button>
        )
      }
    >
      <div class="with-aside">
        <div class="stack">
          <TranscriptPanel sessionId={id} />
          <StreamViewer
            title="Streams"
            chunksOnly={direction === "in"}
            path={route(path`/realtime/v1/sessions/${id}/${direction}`)}
            chooser={
              <Segments
                label="Stream"
                value={direction}
                options={[
                  ["out", "Output"],
                  ["in", "Input"],
                ]}
                onChange={(stream) => change({ stream })}
              />
            }
          />
        </div>
        <aside class="stack">
          <Panel title="Details">
            <Facts facts={facts} />
          </Panel>
          <JsonPanel title="Metadata" value={session.metadata ?? undefined} blank="This session has none." />
        </aside>
      </div>
      {closing && (
        <FormDialog
          title="Close this session?"
          description="It takes no more messages and cannot be reopened. Its history stays."
          submitText="Close for good"
          destructive
          onSubmit={close}
          onClose={() => setClosing(false)}
        />
      )}
    </Page>
  );
}
