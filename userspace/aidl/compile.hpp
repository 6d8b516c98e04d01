#pragma once

#include "catalog.hpp"
#include "header.hpp"

namespace trihop::aidl {

struct Header {
  std::string path;  ///< Such as `a/b/IFoo.hpp`.
  std::string text;
  bool is_import;  ///< Whether its file was only used by those that the user named.
};

/// The headers of the files that were added to `catalog` and are listed in `named`, and, with
/// `with_imports`, of all files whose types they use.
std::vector<Header> compile(Catalog& catalog, const std::vector<File*>& named,
                            const Release& release, bool with_imports);

}  // namespace trihop::aidl
