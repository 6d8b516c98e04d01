#include "lifecycle/app/class_loader.hpp"

#include <dlfcn.h>
#include <fcntl.h>
#include <unistd.h>

namespace trihop::lifecycle {
namespace {

[[noreturn]] void fail(const ClassInfo& info, std::string_view why) {
  throw Error(Status::failed, "cannot load the class " + info.name + " from " + info.library +
                                  ": " + std::string(why));
}

class StandIn final : public Service {
  class Endpoint final : public LocalObject {
   public:
    Endpoint() : LocalObject("trihop.IStandIn") {}

   private:
    void on_call(Code code, Reader& /*request*/, Parcel& /*reply*/) override {
      detail::fail_unknown_code(code);
    }
  };

  Ref on_bind(const Intent& /*intent*/) override { return std::make_shared<Endpoint>(); }
};

}  // namespace

void ClassLoader::hold(const std::string& library) {
  if (Fd file{::open(library.c_str(), O_PATH | O_CLOEXEC)}) held_[library] = std::move(file);
}

std::span<const ProvidedClass> ClassLoader::classes(const ClassInfo& info) {
  // Without a slash, dlopen would search the system's folders.
  std::string path = info.library.contains('/') ? info.library : "./" + info.library;
  const auto held = held_.find(info.library);
  if (held != held_.end() && ::access(path.c_str(), R_OK) != 0) {
    path = "/proc/self/fd/" + std::to_string(held->second.get());
  }
  void* handle = ::dlopen(path.c_str(), RTLD_NOW | RTLD_LOCAL);
  if (handle == nullptr) {
    std::string_view why = ::dlerror();
    if (why.starts_with(path + ": ")) why.remove_prefix(path.size() + 2);
    fail(info, why);
  }
  using List = void (*)(std::span<const ProvidedClass>*);
  const auto list = reinterpret_cast<List>(::dlsym(handle, "trihop_classes_v1"));
  if (list == nullptr) fail(info, "the library does not list its classes with TRIHOP_CLASSES");
  std::span<const ProvidedClass> provided;
  list(&provided);
  return provided;
}

const ProvidedClass& ClassLoader::service(const ClassInfo& info) {
  std::string others;
  for (const ProvidedClass& each : classes(info)) {
    if (each.make_service == nullptr) continue;
    if (each.name == info.name) return each;
    others += (others.empty() ? "; it has " : ", ") + std::string(each.name);
  }
  fail(info, "the library has no such service" + others);
}

const ProvidedClass* ClassLoader::application(const ClassInfo& info) {
  for (const ProvidedClass& each : classes(info)) {
    if (each.make_application != nullptr && each.name == info.name) return &each;
  }
  return nullptr;
}

std::unique_ptr<Service> make_stand_in() { return std::make_unique<StandIn>(); }

}  // namespace trihop::lifecycle
