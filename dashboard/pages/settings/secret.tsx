import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { Button, CopyButton } from "../../ui/button.tsx";

/** A value that stays off the screen until it is asked for. */
export function Secret({ name, value }: { name: string; value: string }): VNode {
  const [isShown, setShown] = useState(false);
  return (
    <span class="secret">
      <span class="mono cell-text">{isShown ? value : "••••••••"}</span>
      <Button
        kind="quiet"
        small
        icon="eye"
        label={`${isShown ? "Hide" : "Show"} ${name}`}
        onClick={() => setShown(!isShown)}
      />
      <CopyButton label={`Copy ${name}`} text={() => value} />
    </span>
  );
}
