// Without this script the page shows the last frame, and no controls.
const frames = [...document.querySelectorAll(".frames img")];
const controls = document.querySelector(".controls");
const [button, slider, clock] = controls.children;
let timer = null;

function show(index) {
  frames.forEach((frame, i) => { frame.hidden = i !== index; });
  slider.value = index;
  clock.textContent = frames[index].alt;
  slider.setAttribute("aria-valuetext", frames[index].alt);
}

function pause() {
  clearInterval(timer);
  timer = null;
  button.textContent = "Play";
}

function play() {
  if (slider.valueAsNumber === frames.length - 1) show(0);
  button.textContent = "Pause";
  timer = setInterval(() => {
    show(slider.valueAsNumber + 1);
    if (slider.valueAsNumber === frames.length - 1) pause();
  }, Math.min(4000 / frames.length, 500));
}

button.addEventListener("click", () => (timer === null ? play() : pause()));
slider.addEventListener("input", () => { pause(); show(slider.valueAsNumber); });
show(frames.length - 1);
controls.hidden = false;
