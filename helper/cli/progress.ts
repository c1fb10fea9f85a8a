import { printable } from '../client/format/values';

const SHOW_AFTER_MS = 300;
const BAR_WIDTH = 24;
const CLEAR_LINE = '\r\u001b[K';

/** One line on a terminal, once the work has turned out to be long. Elsewhere, nothing. */
export class ProgressBar {
  private line = '';
  private timer?: NodeJS.Timeout;
  private visible = false;

  update({ message, fraction }: { message: string; fraction?: number }): void {
    if (!process.stderr.isTTY) return;
    const filled = Math.round((fraction ?? 0) * BAR_WIDTH);
    const bar = `[${'#'.repeat(filled).padEnd(BAR_WIDTH, '-')}] ${Math.floor((fraction ?? 0) * 100)}%`;
    this.line = printable(fraction === undefined ? `${message}…` : `${message} ${bar}`);
    if (this.visible) this.draw();
    else this.timer ??= setTimeout(() => this.draw(), SHOW_AFTER_MS);
  }

  clear(): void {
    clearTimeout(this.timer);
    if (this.visible) process.stderr.write(CLEAR_LINE);
    this.timer = undefined;
    this.visible = false;
  }

  private draw(): void {
    this.visible = true;
    process.stderr.write(CLEAR_LINE + this.line.slice(0, (process.stderr.columns || 80) - 1));
  }
}
