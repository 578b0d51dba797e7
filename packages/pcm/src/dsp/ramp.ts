/** A gain that moves to its target in a straight line, and arrives exactly. */
export class Ramp {
  value = 1;
  target = 1;
  framesLeft = 0;

  /** Starts a ramp that reaches `target` after `frames`. With 0 frames the value jumps. */
  moveTo(target: number, frames: number): void {
    this.target = target;
    this.framesLeft = this.value === target ? 0 : frames;
    if (frames === 0) this.value = target;
  }

  /** Jumps to the target. */
  finish(): void {
    this.value = this.target;
    this.framesLeft = 0;
  }

  /** How many of the next `frames` come before the ramp's end, where its slope changes. */
  straightFor(frames: number): number {
    return this.framesLeft > 0 && this.framesLeft < frames ? this.framesLeft : frames;
  }

  advance(frames: number): void {
    if (this.framesLeft === 0) return;
    if (frames >= this.framesLeft) return this.finish();
    this.value += ((this.target - this.value) * frames) / this.framesLeft;
    this.framesLeft -= frames;
  }
}
