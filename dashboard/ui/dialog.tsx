import type { ComponentChildren, VNode } from "preact";
import { useLayoutEffect, useRef } from "preact/hooks";
import { useAction } from "../lib/use-action.ts";
import { Button } from "./button.tsx";
import { FormError } from "./fields.tsx";

interface DialogProps {
  label: string;
  onClose: () => void;
  children: ComponentChildren;
}

/** A modal that is open for as long as it is rendered. The browser traps focus and handles Escape. */
export function Dialog({ label, onClose, children }: DialogProps): VNode {
  const element = useRef<HTMLDialogElement>(null);
  useLayoutEffect(() => {
    const dialog = element.current;
    dialog?.showModal();
    // Closing before removal hands focus back to whatever opened it.
    return () => dialog?.close();
  }, []);
  return (
    <dialog
      ref={element}
      class="dialog"
      aria-label={label}
      onCancel={onClose}
      onMouseDown={(event) => {
        if (event.target === event.currentTarget) onClose();
      }}
    >
      {children}
    </dialog>
  );
}

interface FormDialogProps {
  title: string;
  description: ComponentChildren;
  submitText: string;
  destructive?: boolean;
  /** The dialog closes when this succeeds, and shows the message if it throws. */
  onSubmit: () => Promise<void>;
  onClose: () => void;
  children?: ComponentChildren;
}

export function FormDialog({
  title,
  description,
  submitText,
  destructive,
  onSubmit,
  onClose,
  children,
}: FormDialogProps): VNode {
  const { busy, error, start } = useAction();
  const submit = (event: Event): void => {
    event.preventDefault();
    start(() => onSubmit().then(onClose));
  };
  return (
    <Dialog label={title} onClose={onClose}>
      <form onSubmit={submit}>
        <div class="dialog-body stack">
          <div>
            <h2>{title}</h2>
            <p class="soft">{description}</p>
          </div>
          {children}
          <FormError message={error} />
        </div>
        <div class="dialog-foot">
          <Button onClick={onClose}>Close</Button>
          <Button submit changes kind={destructive ? "danger" : "primary"} busy={busy}>
            {submitText}
          </Button>
        </div>
      </form>
    </Dialog>
  );
}
