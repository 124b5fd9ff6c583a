// Plays the day: the slider, the clock, and a dot for each vehicle that is out.
function makePlayer(scene) {
  const { map, data, days, chargers, details } = scene;
  const bar = document.getElementById("player");
  if (!bar) return { vehicleAt: () => null, pointOf: () => null };
  const [play, slider, speed, leave, time, tally] = ["play", "time", "speed", "leave", "clock", "tally"].map((id) => document.getElementById(id));
  const CHOSEN_RADIUS = 9;
  const classes = data.colours.charge;
  const pads = data.sites.reduce((sum, site) => sum + (site.pads ?? 0), 0);
  const invitation = time.textContent;
  let now = null; // seconds of the service day; null while the day is not shown
  let states = [];
  let request = null;

  // Copying a ready picture is several times quicker than drawing a circle.
  const stamps = new Map();
  function stamp(radius, colour, isCharging) {
    const key = `${radius}${colour}${isCharging}`;
    if (!stamps.has(key)) {
      const half = radius + 5;
      const canvas = Object.assign(element("canvas"), { width: 4 * half, height: 4 * half });
      const pen = canvas.getContext("2d");
      pen.scale(2, 2);
      if (isCharging) drawDot(pen, { x: half, y: half }, radius + 2.5, data.colours.plug, data.colours.plug, 2);
      drawDot(pen, { x: half, y: half }, radius, colour, ...(radius === CHOSEN_RADIUS ? ["#1f2937", 3] : ["#fff", 1.2]));
      stamps.set(key, canvas);
    }
    return stamps.get(key);
  }

  const sheet = new Sheet("vehicles", 595, (pen, frame) => {
    const usual = data.vehicles.length > 300 && frame.zoom < 14 ? 4 : 6;
    for (const { vehicle, point, percent, charge } of states) {
      const { x, y } = frame.pixel(point);
      const radius = vehicle === scene.focus.vehicle ? CHOSEN_RADIUS : usual;
      pen.globalAlpha = scene.focus.vehicle && radius === usual ? 0.4 : 1;
      pen.drawImage(stamp(radius, classes[classOf(classes, percent)][1], Boolean(charge)), x - radius - 5, y - radius - 5, 2 * radius + 10, 2 * radius + 10);
    }
  }, 0).addTo(map);

  function show(seconds) {
    const wasPlaying = now !== null;
    now = seconds;
    scene.isPlaying = now !== null;
    states = scene.isPlaying ? data.vehicles.map((vehicle) => days.stateAt(vehicle, now)).filter(Boolean) : [];
    states.sort((a, b) => b.percent - a.percent); // the emptiest lie on top
    const [taken, charging] = [chargers.showPads(now), states.filter((state) => state.charge).length];
    time.textContent = scene.isPlaying ? clock(now) : invitation;
    tally.textContent = `${counted(states.length, "vehicle")} out, ${charging} charging` + (pads ? `, ${taken} of ${counted(pads, "pad")} taken` : "");
    slider.value = now ?? slider.min;
    slider.ariaValueText = time.textContent;
    sheet.redraw();
    details.showTime(now);
    if (wasPlaying === scene.isPlaying) return;
    map.getContainer().classList.toggle("playing", scene.isPlaying);
    map.fire("study:layers");
  }

  function pause() {
    cancelAnimationFrame(request);
    request = null;
    Object.assign(play, { className: "", ariaLabel: "Play" });
  }

  function start() {
    const firstOut = Math.min(...data.vehicles.map(({ pieces }) => pieces[1]));
    show(now === null || now >= data.span[1] ? firstOut : now);
    Object.assign(play, { className: "running", ariaLabel: "Pause" });
    let before = null;
    request = requestAnimationFrame(function step(ms) {
      // A hidden tab gets no frames, and the day should not jump when it returns.
      show(Math.min(data.span[1], now + (speed.value * Math.min(250, ms - (before ?? ms))) / 1000));
      before = ms;
      if (now < data.span[1]) request = requestAnimationFrame(step);
      else pause();
    });
  }

  [slider.min, slider.max] = data.span;
  slider.value = slider.min;
  slider.oninput = () => show(Number(slider.value));
  slider.onkeydown = (event) => {
    const minutes = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
    if (!minutes) return;
    event.preventDefault();
    show(Math.max(data.span[0], Math.min(data.span[1], Number(slider.value) + 60 * minutes)));
  };
  play.onclick = () => (request === null ? start() : pause());
  leave.onclick = () => (pause(), show(null));
  map.on("study:focus", () => (sheet.redraw(), details.showTime(now)));
  addEventListener("beforeprint", pause);
  scene.putOnMap(bar);
  return {
    vehicleAt: (latLng) => nearestTo(latLng, map.getZoom(), 12, states, (state) => state.point)?.vehicle,
    pointOf: (vehicle) => states.find((state) => state.vehicle === vehicle)?.point,
  };
}
