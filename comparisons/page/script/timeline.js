// The period that is shown. Its ends step from one event's time to the next, so that a night takes no room.
"use strict";

const LONGEST_PLAY_MS = 20_000;
const STEP_MS = 400;

class Timeline {
  // With no times, it goes by the events' order.
  #key = times.length ? "time" : "number";
  #stops = times.length ? times : events.map((event) => event.number);
  #from = byId("from");
  #to = byId("to");
  #frame = null;

  constructor(onChange) {
    this.onChange = onChange;
    const last = Math.max(this.#stops.length - 1, 0);
    Object.assign(this.#from, { max: last, value: 0 });
    Object.assign(this.#to, { max: last, value: last });
    byId("timeline").hidden = !last;
    for (const [moved, other] of [
      [this.#from, this.#to],
      [this.#to, this.#from],
    ]) {
      moved.oninput = () => {
        if (this.#from.valueAsNumber > this.#to.valueAsNumber) other.value = moved.value;
        this.#pause();
        this.#changed();
      };
    }
    byId("play").onclick = () => (this.#frame ? this.#pause() : this.#play());
    if (last) this.#describe();
  }

  /** A test of events. One with no time is in every period. */
  get period() {
    const [from, to] = this.#ends;
    return (event) => !(event[this.#key] < from || event[this.#key] > to);
  }

  get #ends() {
    return [this.#from, this.#to].map((slider) => this.#stops[slider.value]);
  }

  #describe() {
    const [from, to] = this.#ends;
    byId("period").value = times.length
      ? `${timeText(from)} to ${zonedTime(to)}`
      : `events ${plain(from)} to ${plain(to)}`;
    // Where the two meet at the right end, only the first can move.
    this.#from.style.zIndex = Number(this.#from.value === this.#from.max);
  }

  #changed() {
    this.#describe();
    this.onChange();
  }

  /** The period's end runs on to the last event, from its start if it is there already. */
  #play() {
    const last = Number(this.#to.max);
    const first = (this.#to.valueAsNumber === last ? this.#from : this.#to).valueAsNumber;
    const [began, stepMs] = [performance.now(), Math.min(STEP_MS, LONGEST_PLAY_MS / last)];
    const advance = () => {
      const stop = Math.min(last, first + Math.floor((performance.now() - began) / stepMs));
      this.#frame = requestAnimationFrame(advance);
      if (stop === last) this.#pause();
      if (stop === this.#to.valueAsNumber) return;
      this.#to.value = stop;
      this.#changed();
    };
    byId("play").textContent = "Pause";
    advance();
  }

  #pause() {
    cancelAnimationFrame(this.#frame);
    this.#frame = null;
    byId("play").textContent = "Play";
  }
}
