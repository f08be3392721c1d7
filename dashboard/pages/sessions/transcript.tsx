import type { VNode } from "preact";
import type { Transcript } from "../../../shared/chat-snapshot.ts";
import { useSearch } from "../../lib/router.ts";
import { path, useScope } from "../../lib/scope.ts";
import { useQuery } from "../../lib/use-query.ts";
import { Button } from "../../ui/button.tsx";
import { Follow } from "../../ui/follow.tsx";
import { Json } from "../../ui/json.tsx";
import { Panel } from "../../ui/panel.tsx";
import { Pending } from "../../ui/states.tsx";

const MESSAGES_PER_PAGE = "50";

/** A message of the AI SDK's, as an agent saved it: nothing but its id has been checked. */
interface Message {
  id: string;
  role?: unknown;
  parts?: unknown;
}

function Part({ part }: { part: unknown }): VNode | null {
  const { type, text } = Object(part) as Record<string, unknown>;
  if (type === "step-start") return null;
  if (type === "text" && typeof text === "string") return <p>{text}</p>;
  return (
    <details>
      <summary class="mono faint">{typeof type === "string" ? type : "part"}</summary>
      <Json value={part} />
    </details>
  );
}

export function TranscriptPanel({ sessionId }: { sessionId: string }): VNode {
  const [{ before }, change] = useSearch();
  const query = useQuery<Transcript<Message>>(
    useScope().route(path`/api/v1/sessions/${sessionId}/transcript`, { limit: MESSAGES_PER_PAGE, before }),
    3000,
  );
  const transcript = query.data;
  const actions = (
    <>
      {transcript?.nextCursor && (
        <Button small icon="left" onClick={() => change({ before: transcript.nextCursor })}>
          Earlier
        </Button>
      )}
      {before && (
        <Button small onClick={() => change({ before: undefined })}>
          Newest
        </Button>
      )}
    </>
  );
  return (
    <Panel title="Transcript" note="Saved after each turn" actions={actions}>
      {!transcript ? (
        <Pending query={query} />
      ) : transcript.messages.length === 0 ? (
        <p class="panel-blank">No turn has been saved yet.</p>
      ) : (
        <Follow label="Messages">
          <ol class="messages">
            {transcript.messages.map(({ id, role, parts }) => (
              <li key={id} class={role === "user" ? "from-user" : undefined}>
                <span class="message-role">{typeof role === "string" && role}</span>
                <div class="message-parts">
                  {Array.isArray(parts) && parts.map((part, index) => <Part key={index} part={part} />)}
                </div>
              </li>
            ))}
          </ol>
        </Follow>
      )}
    </Panel>
  );
}
