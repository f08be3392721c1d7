import type { ComponentChildren, VNode } from "preact";
import { useEffect, useState } from "preact/hooks";
import { useIsViewer } from "../lib/scope.ts";
import { useAction } from "../lib/use-action.ts";
import { Icon, type IconName } from "./icon.tsx";
import { toastError } from "./toasts.tsx";

const COPIED_FOR_MS = 1500;

interface ButtonProps {
  kind?: "plain" | "primary" | "danger" | "quiet";
  small?: boolean;
  icon?: IconName;
  /** The accessible name and tooltip, for a button whose text does not say enough. */
  label?: string;
  busy?: boolean;
  disabled?: boolean;
  /** It changes something, so it is disabled for a viewer. */
  changes?: boolean;
  submit?: boolean;
  onClick?: () => void;
  children?: ComponentChildren;
}

export function Button({
  kind = "plain",
  small,
  icon,
  label,
  busy,
  disabled,
  changes,
  submit,
  onClick,
  children,
}: ButtonProps): VNode {
  const isForbidden = useIsViewer() && changes;
  const shownIcon = busy ? "spinner" : icon;
  return (
    <button
      type={submit ? "submit" : "button"}
      class={`button ${kind}${small ? " small" : ""}${children ? "" : " square"}`}
      aria-label={label}
      aria-busy={busy}
      title={isForbidden ? "A viewer cannot change anything" : label}
      disabled={isForbidden || disabled}
      onClick={onClick}
    >
      {shownIcon && <Icon name={shownIcon} size={children || small ? 14 : 16} />}
      {children}
    </button>
  );
}

/** A button that makes a request: it spins meanwhile, and reports a failure in a toast. */
export function ActionButton({ action, ...props }: ButtonProps & { action: () => Promise<void> }): VNode {
  const { busy, start } = useAction(toastError);
  return <Button {...props} busy={busy} onClick={() => start(action)} />;
}

export function CopyButton({ label, text }: { label: string; text: () => string }): VNode {
  const [copied, setCopied] = useState(false);
  useEffect(() => {
    const timer = copied ? setTimeout(() => setCopied(false), COPIED_FOR_MS) : undefined;
    return () => clearTimeout(timer);
  }, [copied]);
  const copy = async (): Promise<void> => {
    if (!isSecureContext) throw new Error("The browser allows copying only over HTTPS or on localhost.");
    await navigator.clipboard.writeText(text());
    setCopied(true);
  };
  return <ActionButton kind="quiet" small icon={copied ? "tick" : "copy"} label={label} action={copy} />;
}
