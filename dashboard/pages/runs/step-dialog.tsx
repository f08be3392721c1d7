import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { transferPacket } from "../../../sdk/core/packets.ts";
import type { ListedStep } from "../../../shared/api-objects.ts";
import type { Wire } from "../../lib/http.ts";
import { ActionButton, Button } from "../../ui/button.tsx";
import { Dialog } from "../../ui/dialog.tsx";
import { JsonPanel } from "../../ui/json.tsx";
import { Facts } from "../../ui/panel.tsx";
import { type Look, Status } from "../../ui/status.tsx";
import { Timestamp } from "../../ui/time.tsx";
import { ErrorNotice } from "./notices.tsx";
import { shownValue } from "./packet-panel.tsx";

interface StepDialogProps {
  step: Wire<ListedStep>;
  look: Look;
  onClose: () => void;
}

function Result({ step: { output, outputPresignedUrl: url } }: Pick<StepDialogProps, "step">): VNode {
  const [downloaded, setDownloaded] = useState<{ value: unknown }>();
  const download = async (): Promise<void> => {
    const { data, type } = await transferPacket(url ?? "");
    setDownloaded({ value: shownValue(data, type) });
  };
  const offer = (
    <ActionButton small action={download}>
      Load result
    </ActionButton>
  );
  return <JsonPanel title="Result" value={downloaded?.value ?? output} blank={url ? offer : "No result."} />;
}

export function StepDialog({ step, look, onClose }: StepDialogProps): VNode {
  const facts = {
    Status: <Status look={look} />,
    "Called by": step.parent?.name,
    Tries: step.tries,
    Started: <Timestamp at={step.startedAt} />,
    Finished: step.finishedAt && <Timestamp at={step.finishedAt} />,
    "Idempotency key": step.idempotencyKey,
  };
  return (
    <Dialog label={`Step ${step.name}`} onClose={onClose}>
      <div class="dialog-body stack step-details">
        <h2>{step.name}</h2>
        <Facts facts={facts} />
        {step.error && <ErrorNotice error={step.error} />}
        {step.status === "COMPLETED" && <Result step={step} />}
      </div>
      <div class="dialog-foot">
        <Button onClick={onClose}>Close</Button>
      </div>
    </Dialog>
  );
}
