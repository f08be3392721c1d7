import type { VNode } from "preact";
import { useState } from "preact/hooks";
import type { Run } from "../../../shared/run.ts";
import { post } from "../../lib/http.ts";
import { navigate } from "../../lib/router.ts";
import { path, useScope } from "../../lib/scope.ts";
import { Button } from "../../ui/button.tsx";
import { FormDialog } from "../../ui/dialog.tsx";
import { JsonField, parseJsonField, TextField } from "../../ui/fields.tsx";
import { toast } from "../../ui/toasts.tsx";
import { ReplayDialog } from "./replay-dialog.tsx";

function SendInputDialog({ runId, onClose }: { runId: string; onClose: () => void }): VNode {
  const { route } = useScope();
  const [stream, setStream] = useState("");
  const [value, setValue] = useState("{}");
  const sendInput = async (): Promise<void> => {
    await post(route(path`/realtime/v1/streams/${runId}/input/${stream}`), {
      data: parseJsonField("The value", value),
    });
    toast(`Sent to ${stream}`);
  };
  return (
    <FormDialog
      title="Send input"
      description="The run gets this value on one of its input streams."
      submitText="Send"
      onSubmit={sendInput}
      onClose={onClose}
    >
      <TextField
        label="Stream id"
        required
        value={stream}
        onChange={setStream}
        note={
          <>
            As in <code>{"streams.input({ id })"}</code>.
          </>
        }
      />
      <JsonField label="Value" value={value} onChange={setValue} />
    </FormDialog>
  );
}

export function RunActions({ run, onChange }: { run: Run; onChange: () => void }): VNode {
  const { environment, href, route } = useScope();
  const [dialog, setDialog] = useState<"input" | "replay" | "replay-steps" | "cancel">();
  const close = (): void => setDialog(undefined);
  const isUnfinished = run.completedAt === undefined;
  const hasStepsLeft = run.stepCount !== undefined && run.status !== "COMPLETED_SUCCESSFULLY";
  const replaySteps = async (): Promise<void> => {
    const options = { fromFailedStep: true };
    const { id } = await post<{ id: string }>(route(path`/api/v1/runs/${run.id}/replay`), options);
    navigate(href(["runs", id]));
  };
  const cancel = async (): Promise<void> => {
    await post(route(path`/api/v2/runs/${run.id}/cancel`));
    onChange();
  };
  return (
    <>
      {isUnfinished && (
        <Button changes icon="send" onClick={() => setDialog("input")}>
          Send input
        </Button>
      )}
      {hasStepsLeft && (
        <Button changes icon="replay" onClick={() => setDialog("replay-steps")}>
          Replay from failed step
        </Button>
      )}
      <Button changes icon="replay" onClick={() => setDialog("replay")}>
        Replay
      </Button>
      {isUnfinished && (
        <Button changes kind="danger" icon="stopped" onClick={() => setDialog("cancel")}>
          Cancel
        </Button>
      )}
      {dialog === "input" && <SendInputDialog runId={run.id} onClose={close} />}
      {dialog === "replay" && <ReplayDialog run={run} onClose={close} />}
      {dialog === "replay-steps" && (
        <FormDialog
          title="Replay from the failed step?"
          description={
            <>
              This starts a new run of <code>{run.task}</code> in {environment.slug}, which is given the
              results of the finished steps. The other steps run again, and so does the code outside steps.
            </>
          }
          submitText="Replay run"
          onSubmit={replaySteps}
          onClose={close}
        />
      )}
      {dialog === "cancel" && (
        <FormDialog
          title="Cancel this run?"
          description="It stops and is not retried. Its unfinished child runs are canceled with it."
          submitText="Cancel run"
          destructive
          onSubmit={cancel}
          onClose={close}
        />
      )}
    </>
  );
}
