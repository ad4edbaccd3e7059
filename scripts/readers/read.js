// Read a .glb or .fbx file with three.js, validate a .glb with Khronos's validator, and print what was found as JSON.
// Usage: node read.js FILE FPS. Positions are in the file's own space, where y is up.
import { readFileSync } from "node:fs";
import validator from "gltf-validator";
import * as THREE from "three";
import { FBXLoader } from "three/addons/loaders/FBXLoader.js";
import { GLTFLoader } from "three/addons/loaders/GLTFLoader.js";

// There is no browser to decode images, so they are only counted.
globalThis.self = globalThis.window = globalThis;
let textures = 0;
THREE.TextureLoader.prototype.load = (_url, onLoad) => {
  const texture = new THREE.Texture();
  textures += 1;
  onLoad?.(texture);
  return texture;
};
console.warn = () => {};

const [path, fps] = process.argv.slice(2);
const bytes = readFileSync(path);
const buffer = bytes.buffer.slice(bytes.byteOffset, bytes.byteOffset + bytes.length);
const found = { errors: [], clips: {} };
let scene, animations;
if (path.endsWith(".glb")) {
  const report = await validator.validateBytes(new Uint8Array(buffer), { maxIssues: 0 });
  found.errors = report.issues.messages.filter((message) => message.severity === 0).map((message) => message.code);
  const gltf = await new GLTFLoader().parseAsync(buffer, "");
  ({ scene, animations } = gltf);
  found.skins = gltf.parser.json.skins?.length ?? 0;
} else {
  scene = new FBXLoader().parse(buffer, "");
  animations = scene.animations;
}

const bones = [];
const meshes = [];
scene.traverse((node) => {
  // FBXLoader nests a twin in a bone for each further mesh that it moves.
  if (node.isBone && node.name !== node.parent.name) bones.push(node);
  if (node.isMesh) meshes.push(node);
});

function snapshot() {
  scene.updateMatrixWorld(true);
  const boxes = meshes.map((mesh) => {
    const box = new THREE.Box3().setFromObject(mesh, true);
    return [box.min.toArray(), box.max.toArray()];
  });
  return { joints: bones.map((bone) => bone.getWorldPosition(new THREE.Vector3()).toArray()), boxes };
}

found.textures = textures;
found.bones = bones.map((bone) => bone.userData.name ?? bone.userData.originalName ?? bone.name);
found.parents = bones.map((bone) => bones.findIndex((other) => other.name === bone.parent.name));
found.rotations = bones.map((bone) => bone.quaternion.toArray());
found.meshes = meshes.map((mesh) => mesh.name);
found.keys = meshes.map((mesh) => Object.keys(mesh.morphTargetDictionary ?? {}));
found.rest = snapshot();
for (const clip of animations) {
  const mixer = new THREE.AnimationMixer(scene);
  const action = mixer.clipAction(clip).setLoop(THREE.LoopOnce).play();
  const last = Math.round(clip.duration * fps);
  const frames = [...new Set([0, 1, 2, 3, 4].map((quarter) => Math.round((quarter * last) / 4)))];
  const shots = frames.map((frame) => {
    action.time = Math.min(frame / fps, clip.duration - 1e-6);
    mixer.update(0);
    return snapshot();
  });
  found.clips[clip.name] = { frames, joints: shots.map((shot) => shot.joints), boxes: shots.map((shot) => shot.boxes) };
  mixer.stopAllAction();
}
process.stdout.write(JSON.stringify(found));
