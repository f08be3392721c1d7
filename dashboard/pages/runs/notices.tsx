import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { type ErrorSummary, summarizeError } from "../../../shared/api-objects.ts";
import type { RunView } from "../../../shared/dashboard.ts";
import { errorGroupOf, failureOf } from "../../../shared/error-group.ts";
import { useScope } from "../../lib/scope.ts";
import { Button } from "../../ui/button.tsx";
import { Id, IdLink } from "../../ui/id-link.tsx";
import { Callout } from "../../ui/panel.tsx";
import { Ago } from "../../ui/time.tsx";
import { CompleteTokenDialog } from "../tokens.tsx";
import { HoldNotice } from "../queues/metered-limits.tsx";

export function ErrorNotice({ error, action }: { error: ErrorSummary; action?: VNode }): VNode {
  const { name, message, stackTrace, causes = [] } = error;
  const title = name ? `${name}: ${message}` : message;
  const frames = stackTrace?.startsWith(`${title}\n`) ? stackTrace.slice(title.length + 1) : stackTrace;
  const trace = [frames, ...causes.map((cause) => `Caused by ${cause.stackTrace || cause.message}`)]
    .filter(Boolean)
    .join("\n");
  return (
    <Callout tone="danger" icon="failed" title={title} action={action}>
      {trace && <pre class="code">{trace}</pre>}
    </Callout>
  );
}

function WaitNotice({
  wait: { target, token },
  onChange,
}: {
  wait: RunView["waits"][number];
  onChange: () => void;
}): VNode {
  const [completing, setCompleting] = useState(false);
  if (!token) {
    const isBatch = target.startsWith("batch_");
    return (
      <Callout
        tone="violet"
        icon="waiting"
        title={isBatch ? "Waiting for a batch" : "Waiting for a child run"}
      >
        <p>
          It resumes when <IdLink section={isBatch ? "batches" : "runs"} id={target} /> has finished.
        </p>
      </Callout>
    );
  }
  const deadline = token.timeoutAt !== undefined && <Ago at={token.timeoutAt} />;
  if (token.kind === "DATETIME")
    return (
      <Callout tone="violet" icon="clock" title="Waiting for a set time">
        <p>It resumes {deadline}.</p>
      </Callout>
    );
  return (
    <>
      <Callout
        tone="violet"
        icon="tokens"
        title="Waiting for a token"
        action={
          <Button changes onClick={() => setCompleting(true)}>
            Complete token
          </Button>
        }
      >
        <p>
          It resumes when <Id id={target} /> is completed{deadline && <>, or times out {deadline}</>}.
        </p>
      </Callout>
      {completing && (
        <CompleteTokenDialog id={target} onDone={onChange} onClose={() => setCompleting(false)} />
      )}
    </>
  );
}

/** Why the run failed, or why it is not moving. */
export function Notices({ view: { run, waits }, onChange }: { view: RunView; onChange: () => void }): VNode {
  const { href } = useScope();
  const failure = failureOf(run);
  return (
    <>
      {failure && (
        <ErrorNotice
          error={summarizeError(failure)}
          action={
            <a class="button" href={href(["errors", errorGroupOf(failure).id], { period: "all" })}>
              Similar failures
            </a>
          }
        />
      )}
      {run.status === "PENDING_VERSION" && (
        <Callout
          tone="warning"
          icon="alert"
          title="No runner has this task"
          action={
            <a class="button" href={href(["runners"])}>
              See runners
            </a>
          }
        >
          <p>
            The run starts when a runner connects with <code>{run.task}</code>.
          </p>
        </Callout>
      )}
      {run.heldBy && <HoldNotice hold={run.heldBy} />}
      {run.status === "DELAYED" && run.delayUntil !== undefined && (
        <Callout tone="neutral" icon="clock" title="Delayed">
          <p>
            It joins its queue <Ago at={run.delayUntil} />.
          </p>
        </Callout>
      )}
      {waits.map((wait) => (
        <WaitNotice key={wait.target} wait={wait} onChange={onChange} />
      ))}
    </>
  );
}
